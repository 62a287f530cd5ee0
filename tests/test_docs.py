"""Hold the README and the docs to the code.

Every fenced block, and every line of a shell block, is run or checked, or it fails as unknown.

- A snippet is run, with every study cut down to a few steps.
- A snippet after a `<!-- needs ... -->` comment is checked without being run. Its flags, names and
  study files go through the real parsers, and its calls are bound to the real signatures.
- A `text` block is the output of the snippet before it, and a comment on a `print` is the output of
  that line. Such a snippet runs at its real size. In what is shown, `...` stands for any text, and
  a command's output may be an excerpt of whole lines.

One output is slow to make, so only some of its rows are compared unless FAIRGYM_WHOLE_DOCS=1.
The reference's examples are the docstrings', which test_docstrings.py runs.
"""

import ast
import inspect
import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tokenize
import tomllib
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.metadata import EntryPoint
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest

import fairgym
import fairgym.api
from fairgym.cli import main
from fairgym.runner.local import WorkerPool
from fairgym.runner.run import Workers
from manual import BLOCK, PAGES, REFERENCE, fenced, page_name
from samples import LOG, ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
OPTIONAL_LIBRARIES = ("river", "stable_baselines3")
# The command itself, less the seconds that writing report.html takes.
WITHOUT_REPORT = """
import sys, fairgym.cli, fairgym.report.page
fairgym.report.page.write_page = lambda said, *_: (said.results.folder / "report.html").touch()
sys.exit(fairgym.cli.main())
"""


class QuickRows(NamedTuple):
    """The rows of a slow table that a quicker command prints too, from the very same runs."""

    flags: list[str]  # added to the page's command
    first_words: tuple[str, ...]  # of the rows


SLOW_OUTPUTS = {  # by how the command ends
    "--out results/log": QuickRows(["--agent", "accept-all"], ("log", "oracle", "reject-all") * 2),
}


@dataclass
class Snippet:
    line: int
    language: str
    code: str
    is_runnable: bool
    shown: str | None = None  # the text block after it

    @property
    def file_name(self):
        """The file that a first line such as `# first.toml` tells the reader to save it as."""
        named = re.match(r"# (\S+\.(py|toml))\n", self.code)
        return named[1] if named else None


def read_snippets(page_text):
    assert not re.search("```|~~~", BLOCK.sub("", page_text)), "unknown kind of fence"
    snippets = []
    for block in BLOCK.finditer(page_text):
        line = page_text.count("\n", 0, block.start("code"))
        if block["language"] == "text":
            assert snippets and snippets[-1].shown is None, f"unknown output at line {line}"
            snippets[-1].shown = block["code"]
        else:
            is_runnable = block["needs"] is None
            snippets.append(Snippet(line, block["language"], block["code"], is_runnable))
    return snippets


def assert_shows(shown, printed, *, may_be_excerpt):
    """Spacing and line breaks are free, since a page wraps long lines."""
    assert shown.replace("...", "").strip(), "the page shows nothing"
    words = [".+?" if word == "..." else re.escape(word) for word in shown.split()]
    pattern = re.compile(r"^\s*" + r"\s+".join(words) + r"\s*$", re.DOTALL | re.MULTILINE)
    match = pattern.search if may_be_excerpt else pattern.fullmatch
    assert match(printed), f"the page shows\n{shown}\nbut the output is\n{printed}"


@pytest.fixture
def checkout(here):
    """The files of a clone that the snippets read."""
    for folder in ("docs", "experiments"):
        shutil.copytree(ROOT / folder, here / folder)
    data = here / LOG.parent.relative_to(ROOT)
    data.mkdir(parents=True)
    for table in (LOG, LOG.with_name("compas.csv")):
        shutil.copy(table, data)


@contextmanager
def small_studies():
    """Studies run for a few steps and seeds, in this process, and write no report."""
    plan = fairgym.api.make_plan
    complete = fairgym.api.complete

    def small(study, say, **_):
        plan(replace(study, seeds=study.seeds[:1], lam=study.lam[:1]), say)  # valid as written
        environment = study.environment | {"horizon": 12}
        seeds = study.seeds[: 1 if len(study.agents) > 8 else 2]
        return plan(replace(study, seeds=seeds, environment=environment), say)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fairgym.api.make_plan", small)
        patch.setattr("fairgym.report.page.write_page", lambda *_: None)
        patch.setattr(
            "fairgym.api.complete",
            lambda *given: complete(*given[:3], Workers(WorkerPool(1), None, None), *given[4:]),
        )
        yield


class WorkBegan(Exception):
    """A command has accepted its arguments."""


@contextmanager
def stopped_before_work():
    """Require that a command gets through its parser and reads its study, and stop it there."""

    def stop(*_, **__):
        raise WorkBegan

    with pytest.MonkeyPatch.context() as patch, pytest.raises(WorkBegan):
        patch.setattr("fairgym.api.make_plan", stop)
        patch.setattr("fairgym.api.describe", stop)
        patch.setattr("measuring.Studies", stop)
        patch.setattr("measuring.write_pages", stop)
        patch.setattr("threadpoolctl.threadpool_limits", stop)  # benchmark.py's first step
        yield


def commands(snippet):
    lines = snippet.code.replace("\\\n", " ").splitlines()
    split_lines = [shlex.split(line, comments=True) for line in lines]
    return [without_aliases(words) for words in split_lines if words]


def without_aliases(words):
    match words:
        case [".venv/bin/python", *arguments]:
            return without_aliases(["python", *arguments])
        case ["python", "-m", "fairgym" | "pip" as program, *arguments]:
            return [program, *arguments]
        case ["scripts/compare", *arguments]:
            check_shell_script("scripts/compare")
            source = (ROOT / "scripts" / "compare").read_text(encoding="utf-8")
            handed_on = re.search(r'^exec \S+/fairgym" (.*) "\$@"$', source, re.MULTILINE)[1]
            return ["fairgym", *shlex.split(handed_on), *arguments]
        case ["scripts/findings", *arguments]:
            check_shell_script("scripts/findings")
            return ["python", "experiments/findings.py", *arguments]
    return words


def check_shell_script(path):
    assert os.access(ROOT / path, os.X_OK), f"{path} cannot be run"
    subprocess.run(["bash", "-n", ROOT / path], check=True)


def check_extras(extras):
    unknown = set(extras) - set(PROJECT["optional-dependencies"])
    assert not unknown, f"unknown extras: {unknown}"


def run_experiment(path, arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [path, *arguments])
        runpy.run_path(path, run_name="__main__")


def real_output(words):
    """What a fairgym command prints at its real size."""
    assert words[0] == "fairgym", f"unknown output of {words[0]}"
    arguments = words[1:]
    if arguments[0] in ("compare", "run"):
        # In this process, conftest.py has made the oracle's models smaller.
        line = [sys.executable, "-X", "utf8", "-P", "-c", WITHOUT_REPORT, *arguments, "--jobs", "1"]
        return subprocess.check_output(line, encoding="utf-8")
    with redirect_stdout(io.StringIO()) as printed:
        assert main(arguments) == 0
    return printed.getvalue()


def compare_output(words, shown):
    line = shlex.join(words)
    quick = next((rows for ending, rows in SLOW_OUTPUTS.items() if line.endswith(ending)), None)
    if quick is None or os.environ.get("FAIRGYM_WHOLE_DOCS") == "1":
        assert_shows(shown, real_output(words), may_be_excerpt=True)
        return
    rows = [row for row in shown.splitlines() if row.partition(" ")[0] in quick.first_words]
    assert len(rows) == len(quick.first_words), f"the page lacks some of {quick.first_words}"
    printed = real_output([*words, *quick.flags])
    for row in rows:
        assert_shows(row, printed, may_be_excerpt=True)


def output_in_comments(code):
    """The comments on a snippet's `print` calls, a line each; None if there are none."""
    print_lines = set()
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "print":
            print_lines.update(range(node.lineno, node.end_lineno + 1))
    comments = [
        token.string.removeprefix("#")
        for token in tokenize.generate_tokens(io.StringIO(code).readline)
        if token.type == tokenize.COMMENT and token.start[0] in print_lines
    ]
    return "\n".join(comments) or None


def check_calls(code):
    """Every `fairgym.name` in the code exists, and takes the arguments that it is given."""
    for node in ast.walk(ast.parse(code)):
        match node:
            case ast.Call(func=ast.Attribute(value=ast.Name(id="fairgym"), attr=name)):
                keywords = {keyword.arg: None for keyword in node.keywords if keyword.arg}
                inspect.signature(getattr(fairgym, name)).bind(*node.args, **keywords)
            case ast.Attribute(value=ast.Name(id="fairgym"), attr=name):
                assert hasattr(fairgym, name), f"unknown name fairgym.{name}"


def check_entry_points(document):
    assert list(document) == ["project"], "unknown TOML: a study's first line names its file"
    assert list(document["project"]) == ["entry-points"]
    for group, targets in document["project"]["entry-points"].items():
        assert group in PROJECT["entry-points"], f"unknown group {group}"
        for name, target in targets.items():
            assert EntryPoint(name, target, group).attr, f"{target} names no class"


class Reader:
    """Follows a page from the top, in one folder and one Python session."""

    def __init__(self):
        self.variables = {"__name__": "__main__"}
        self.absent_libraries = set()

    def follow(self, page_text):
        snippets = read_snippets(page_text)
        assert snippets
        checks = {"python": self.python, "sh": self.shell, "toml": self.toml}
        for snippet in snippets:
            try:
                assert snippet.language in checks, f"unknown language {snippet.language!r}"
                if snippet.file_name:
                    Path(snippet.file_name).write_text(snippet.code, encoding="utf-8")
                checks[snippet.language](snippet)
            except BaseException as error:
                error.add_note(f"in the block at line {snippet.line}:\n{snippet.code}")
                raise

    def has(self, library):
        if find_spec(library) is None:
            self.absent_libraries.add(library)
        return library not in self.absent_libraries

    def python(self, snippet):
        code = snippet.code
        commented = output_in_comments(code)
        assert not (commented and snippet.shown), "a comment on a print must be its output"
        shown = commented or snippet.shown
        has_libraries = all(self.has(name) for name in OPTIONAL_LIBRARIES if f"from {name}" in code)
        compiled = compile(code, "<snippet>", "exec")
        if not snippet.is_runnable or not has_libraries:
            assert snippet.is_runnable or shown is None, "unknown output: the snippet is never run"
            check_calls(code)
        elif shown is None:
            with small_studies():
                exec(compiled, self.variables)
        else:
            with redirect_stdout(io.StringIO()) as printed:
                exec(compiled, self.variables)
            assert_shows(shown, printed.getvalue(), may_be_excerpt=False)

    def toml(self, snippet):
        assert snippet.shown is None, "unknown output of a TOML file"
        if snippet.file_name:
            with small_studies():
                assert not fairgym.run_study(snippet.file_name, "results/checked").summary.empty
        else:
            check_entry_points(tomllib.loads(snippet.code))

    def shell(self, snippet):
        """An output that is shown is that of the block's first command."""
        remaining = commands(snippet)
        if snippet.shown is not None:
            compare_output(remaining.pop(0), snippet.shown)
        for words in remaining:
            self.command(words, snippet.is_runnable)

    def command(self, words, is_runnable):
        if any("ppo" in word for word in words) and not self.has("stable_baselines3"):
            is_runnable = False
        limited = small_studies if is_runnable else stopped_before_work
        match words:
            case ["fairgym", *arguments]:
                with limited():
                    assert main(arguments) == 0
            case ["python", path, *arguments] if path.startswith("experiments/"):
                with stopped_before_work():  # It would write its figures into the real pages.
                    run_experiment(path, arguments)
            case ["pip", "install", target] if re.fullmatch(r"\.(\[.+\])?", target):
                check_extras(re.findall(r"[\w-]+", target))
            case ["scripts/setup", *extras]:
                check_shell_script("scripts/setup")
                check_extras(extras)
            case [".", ".venv/bin/activate"]:
                assert "${VENV:-.venv}" in (ROOT / "scripts" / "setup").read_text(encoding="utf-8")
            case ["scripts/test" | "scripts/docs" as script]:
                check_shell_script(script)
            case ["dask", "scheduler" | "worker" as role, *arguments, "&"]:
                if self.has("distributed"):  # This parses the arguments, and starts nothing.
                    import_module(f"distributed.cli.dask_{role}").main.make_context(role, arguments)
            case _:
                raise AssertionError(f"unknown command: {shlex.join(words)}")


PAGES_WITH_CODE = [
    page for page in PAGES if page.parent != REFERENCE and "```" in page.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=page_name)
def test_snippets_run(page, checkout):
    reader = Reader()
    reader.follow(page.read_text(encoding="utf-8"))
    if reader.absent_libraries:
        pytest.skip(f"all passed but what needs {', '.join(sorted(reader.absent_libraries))}")


def not_run(language, code):
    return "<!-- needs an hour -->\n" + fenced(language, code)


FAULTY_PAGES = [
    (fenced("json", "{}"), "unknown language"),
    (fenced("", "fairgym agents"), "unknown language"),
    ("- a list\n  ```sh\n  fairgym agents\n  ```\n", "unknown kind of fence"),
    (fenced("text", "4"), "unknown output"),
    (fenced("python", "print(2 + 2)") + fenced("text", "5"), "the page shows"),
    (fenced("python", "print(2 + 2, 5)  # 4"), "the page shows"),
    (fenced("python", "print(4)") + fenced("text", "..."), "shows nothing"),
    (not_run("python", "print(4)  # 4"), "never run"),
    (not_run("python", "fairgym.run_study('a.toml', cluster=1)"), "cluster"),
    (not_run("python", "fairgym.Absent"), "unknown name"),
    (fenced("toml", "seeds = 2"), "unknown TOML"),
    (fenced("toml", '[project.entry-points."fairgym.agent"]\na = "b:C"'), "unknown group"),
    (fenced("toml", '[project.entry-points."fairgym.agents"]\na = "b"'), "names no class"),
    (fenced("sh", "source .venv/bin/activate"), "unknown command"),
    (fenced("sh", "python -m pip install '.[r1]'"), "unknown extras"),
    (fenced("sh", "scripts/setup tests"), "unknown extras"),
    (not_run("sh", "scripts/compare --seed 2"), "unrecognized arguments: --seed"),
    (not_run("sh", "fairgym run absent.toml"), "absent.toml"),
    (not_run("sh", "python experiments/absent.py"), "No such file"),
    (not_run("sh", "python experiments/limits.py horizon belief"), "unknown finding"),
    (not_run("sh", "python experiments/benchmark.py solver"), "unknown section"),
]


@pytest.mark.parametrize(("page_text", "complaint"), FAULTY_PAGES, ids=range(len(FAULTY_PAGES)))
def test_a_faulty_page_fails(page_text, complaint, checkout, capsys):
    with pytest.raises((Exception, SystemExit)) as failure:
        Reader().follow(page_text)
    assert complaint in str(failure.value) + capsys.readouterr().err


@pytest.mark.parametrize(
    ("shown", "is_match"),
    [
        ("b 2\nc 3", True),
        ("a 1\n...\nc 3", True),
        ("a ...", True),
        ("a\n1", True),
        ("a 1\nc 3", False),
        ("c 3\n...\na 1", False),
        ("b", False),
        ("2", False),
    ],
)
def test_an_excerpt_is_of_whole_lines_in_order(shown, is_match):
    with nullcontext() if is_match else pytest.raises(AssertionError):
        assert_shows(shown, "a   1\nb   2\nc   3\n", may_be_excerpt=True)
