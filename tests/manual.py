"""The README and the manual's pages, as the tests read them."""

import re

from samples import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
REFERENCE = ROOT / "docs" / "reference"
BLOCK = re.compile(
    r"^(?P<needs><!-- needs [^\n]*-->\n)?```(?P<language>\w*)\n(?P<code>.*?)^```$",
    re.DOTALL | re.MULTILINE,
)


def page_name(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def fenced(language, code):
    return f"```{language}\n{code}\n```\n"
