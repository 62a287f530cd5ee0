"""Sphinx's settings for the manual's site, which `scripts/docs` builds."""

import re

from sphinx.application import Sphinx

from fairgym import __version__

project = "fairgym"
release = __version__
extensions = ["myst_parser"]
myst_heading_anchors = 4  # A link to a heading then works as it does on GitHub.
smartquotes = False  # They would turn the two hyphens of a flag into a dash.

html_theme = "furo"
html_title = f"fairgym {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False
# The excerpts under search results are fetched, which a browser refuses for a page on disk.
html_show_search_summary = False


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the sidebar from the lists in index.md, so that the page needs no Sphinx syntax.

    A page that is in none of those lists fails the build.
    """
    if page != "index":
        return
    for part in source[0].split("\n## ")[1:]:
        title = part.splitlines()[0]
        pages = re.findall(r"^- \[.+?\]\((\S+)\.md\)", part, re.MULTILINE)
        lines = ["", "```{toctree}", ":hidden:", f":caption: {title}", "", *pages, "```", ""]
        source[0] += "\n".join(lines)


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
