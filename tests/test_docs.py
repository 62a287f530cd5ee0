"""Run the docs' snippets and commands, with every study cut down to a few steps."""

import re
import runpy
import shlex
import shutil
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import pytest

import fairgym
import fairgym.api
from fairgym.cli import main
from fairgym.runner.local import WorkerPool
from fairgym.runner.run import Workers
from samples import LOG, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- needs [^\n]*-->\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.fixture
def checkout(here, monkeypatch):
    for folder in ("docs", "experiments"):
        shutil.copytree(ROOT / folder, here / folder)
    (data := here / LOG.parent.relative_to(ROOT)).mkdir(parents=True)
    for table in (LOG, LOG.with_name("compas.csv")):
        shutil.copy(table, data)
    plan, complete = fairgym.api.make_plan, fairgym.api.complete

    def small(study, say, **_):
        plan(replace(study, seeds=study.seeds[:1], lam=study.lam[:1]), say)  # valid as written
        environment = study.environment | {"horizon": 12}
        seeds = study.seeds[: 1 if len(study.agents) > 8 else 2]
        return plan(replace(study, seeds=seeds, environment=environment), say)

    monkeypatch.setattr("fairgym.api.make_plan", small)
    monkeypatch.setattr("fairgym.report.page.write_page", lambda *_: None)
    monkeypatch.setattr(
        "fairgym.api.complete",
        lambda *given: complete(*given[:3], Workers(WorkerPool(1), None, None), *given[4:]),
    )


def run_line(words, monkeypatch):
    if any("ppo" in word for word in words):
        pytest.importorskip("stable_baselines3")
    if words[0] == "fairgym":
        assert main(words[1:]) == 0
    elif words[0] == "python" and "benchmark" not in words[1]:
        monkeypatch.setattr(sys, "argv", words[1:])
        runpy.run_path(words[1], run_name="__main__")
    elif words[0] != "source":
        assert words[0] in ("pip", "python") or (ROOT / words[0]).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run(page, checkout, monkeypatch):
    names = {"__name__": "__main__"}
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    assert blocks
    for needs, language, code in blocks:
        if named := re.match(r"# (\S+\.(py|toml))\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        if language == "python":
            compiled = compile(code, page.name, "exec")
            if "stable_baselines3" in code:
                pytest.importorskip("stable_baselines3")
            if not needs and ("from river" not in code or find_spec("river")):
                exec(compiled, names)
        elif language == "sh" and not needs:
            for line in code.replace("\\\n", " ").splitlines():
                run_line(shlex.split(line, comments=True), monkeypatch)
        elif named:
            assert not fairgym.run_study(named[1], "results/checked").summary.empty


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    assert links
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_is_what_the_code_gives():
    """If not: python scripts/build_reference.py"""
    page = runpy.run_path(str(ROOT / "scripts" / "build_reference.py"))["page"]()
    assert page == (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
