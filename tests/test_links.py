"""Links to and within the manual lead somewhere, and its reference is up to date."""

import re
import runpy

import pytest

from manual import BLOCK, PAGES, REFERENCE, fenced, page_name
from samples import ROOT


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """Those that GitHub gives to the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\((?!http)([^)]*)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_a_broken_link_is_seen(here):
    links = "[a](#the-fit) [b](page.md#the-fit) [c](absent.md) [d](#fit) [e](page.md#comment)\n"
    page = here / "page.md"
    page.write_text("# The `fit`\n" + links + fenced("sh", "# comment"), encoding="utf-8")
    assert broken_links(page) == ["absent.md", "#fit", "page.md#comment"]


def test_the_reference_is_what_the_code_gives():
    """If not: python scripts/build_reference.py"""
    pages = runpy.run_path(str(ROOT / "scripts" / "build_reference.py"))["pages"]()
    assert pages == {page.name: page.read_text(encoding="utf-8") for page in REFERENCE.iterdir()}


def test_the_source_points_only_to_pages_that_exist():
    files = [
        path
        for folder in ("fairgym", "agents", "experiments", "scripts")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".toml", ".md", ".html")
    ]
    text = " ".join(path.read_text(encoding="utf-8") for path in files)
    named = set(re.findall(r"docs/[\w/]+\.md", text))
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
