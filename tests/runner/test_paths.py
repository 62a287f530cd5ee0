"""Files that an agent reads are a part of its runs, and those that it writes are not."""

import re
import shutil
import threading

import pytest

import fairgym
from fairgym.plugins import paths
from samples import small_study

pytestmark = pytest.mark.usefixtures("no_figures")
AGENT = """
import importlib, pathlib
import numpy as np

class Mine:
    {declared}
    def __init__(self, problem, *, lam, rng, path="chance.txt", save_to=None):
        self.n, self.t, self.name = problem.n_x, 0, str(rng.integers(10**9))
        self.chance = float({read})
        self.save_to = save_to and pathlib.Path(save_to)

    def policy(self):
        return np.full(self.n, self.chance)

    def observe(self, x, action, outcome):
        self.t += 1
        if self.t == 5 and self.save_to:
            {write}
"""
IN_FOLDER = "self.save_to.mkdir(exist_ok=True); (self.save_to / self.name).write_text('weights')"
ONE_FILE = "self.save_to.write_text(self.name)"


def write_agent(folder, read="open(path).read()", write="pass", declared=""):
    read = re.sub(r"open\((.*)\)\.read\(\)", r"pathlib.Path(\1).read_text()", read)
    (folder / "a.py").write_text(AGENT.format(read=read, write=write, declared=declared))


def run(options="", out="out", jobs=1, **more):
    study = small_study(agents=[{"name": f"a.py:Mine({options})", "label": "mine"}], seeds=4)
    return fairgym.run_study(study, out, jobs=jobs, **more)


def chances(results):
    return set(results.runs.query("agent == 'mine'")["accepted_share"].round(6))


def to_do(capsys):
    return [int(number) for number in re.findall(r"(\d+) to do", capsys.readouterr().out)]


READERS = {
    "a default": ("", "chance.txt", {}),
    "a file": ("path='c.txt'", "c.txt", {}),
    "a folder": ("path='d'", "d/e/c.txt", {"read": "open(path + '/e/c.txt').read()"}),
    "the working folder": ("path='.'", "c.txt", {"read": "open(path + '/c.txt').read()"}),
    "with no ending": ("path='c'", "c.zip", {"read": "open(path + '.zip').read()"}),
    "a template": ("path='d/{n}.txt'", "d/1.txt", {"read": "open(path.format(n=1)).read()"}),
    "nested": ("path={'k': ['c.txt']}", "c.txt", {"read": "open(path['k'][0]).read()"}),
    "declared": (
        "path=3",
        "c-3.txt",
        {"read": "open(f'c-{path}.txt').read()", "declared": "reads_paths = ['c-{path}.txt']"},
    ),
}


@pytest.mark.parametrize(("options", "file", "code"), READERS.values(), ids=READERS)
def test_a_retrained_checkpoint_is_run_again(here, capsys, options, file, code):
    write_agent(here, **code)
    (here / file).parent.mkdir(parents=True, exist_ok=True)
    for chance in (0.2, 0.2, 0.9):  # The same bytes, written again, are no change.
        (here / file).write_text(str(chance))
        assert chances(run(options)) == {chance}
    assert to_do(capsys) == [12, 0, 4]
    assert "0.2" in (here / "out/earlier/1/runs.csv").read_text()


def test_a_checkpoint_that_appears_is_noticed(here):
    write_agent(here, read="pathlib.Path(path).exists()")
    assert chances(run()) == {0}
    (here / "chance.txt").touch()
    assert chances(run()) == {1}


def test_a_checkpoint_that_is_replaced_during_a_run_is_still_an_input(here, monkeypatch):
    write_agent(here, write="__import__('threading').meanwhile()")
    (here / "chance.txt").write_text("0.2")
    retrainings = [lambda: (here / "chance.txt").write_text("0.9")]
    meanwhile = lambda: retrainings and retrainings.pop()()  # noqa: E731
    monkeypatch.setattr(threading, "meanwhile", meanwhile, raising=False)
    assert chances(run("save_to='nowhere'")) == {0.2, 0.9}
    assert chances(run("save_to='nowhere'")) == {0.9}


@pytest.mark.parametrize("declared", ["", "writes_paths = ['{save_to}']"])
@pytest.mark.parametrize("write", [IN_FOLDER, ONE_FILE], ids=["folder", "file"])
def test_an_agent_that_saves_resumes_and_merges(here, capsys, write, declared):
    write_agent(here, write=write, declared=declared)
    (here / "chance.txt").write_text("0.2")
    for part in ("1/2", "2/2", "1/2", "2/2"):
        run("save_to='saved'", f"part{part[0]}", part=part)
    assert to_do(capsys) == [6, 6, 0, 0]
    assert chances(fairgym.merge(["part1", "part2"], "out")) == {0.2}
    run("save_to='saved'")
    said = capsys.readouterr().out
    assert "0 to do" in said and ("mine writes to saved" in said) == (not declared)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_folder_that_holds_an_input_and_the_outputs(here, capsys, jobs):
    write_agent(here, read="open(save_to + '/c.txt').read()", write=IN_FOLDER)
    (here / "saved").mkdir()
    for chance in (0.2, 0.2, 0.9, 0.9):
        (here / "saved/c.txt").write_text(str(chance))
        assert chances(run("save_to='saved'", jobs=jobs)) == {chance}
    assert to_do(capsys) == [12, 0, 4, 0]


@pytest.mark.parametrize(
    ("read", "file", "text"),
    [
        ("open(path).read()", "chance.txt", "{}"),
        ("importlib.import_module('rule' + '_a').CHANCE", "rule_a.py", "CHANCE = {}"),
    ],
)
def test_merge_refuses_parts_that_read_other_files_and_prefers_the_parts(here, read, file, text):
    write_agent(here, read=read)
    (here / file).write_text(text.format(0.1))
    run(out="one", part="1/2")
    run(out="two", part="2/2")
    assert chances(fairgym.merge(["one", "two"], "out")) == {0.1}

    (here / file).write_text(text.format(0.9))
    run(out="two", part="2/2")
    with pytest.raises(fairgym.InputError, match=f"one and two read different versions of {file}"):
        fairgym.merge(["one", "two"], "out")
    with pytest.raises(fairgym.RunsFailed) as lacking:
        fairgym.merge(["two"], "out")
    assert chances(lacking.value.results) == {0.9}
    run(out="one", part="1/2")
    assert chances(fairgym.merge(["one", "two"], "out")) == {0.9}


def test_a_copied_project_goes_by_its_own_helpers(here, monkeypatch):
    (here / "first").mkdir()
    write_agent(here / "first", read="importlib.import_module('rule' + '_a').CHANCE")
    (here / "first/rule_a.py").write_text("CHANCE = 0.1")
    monkeypatch.chdir(here / "first")
    run()
    monkeypatch.chdir(shutil.copytree(here / "first", here / "second"))
    (here / "second/rule_a.py").write_text("CHANCE = 0.9")
    assert chances(run()) == {0.9}


def test_a_folder_too_large_to_check_is_never_trusted(here, capsys, monkeypatch):
    monkeypatch.setattr(paths, "MOST_FILES", 2)
    write_agent(here, read="0.5")
    (here / "d").mkdir()
    for name in "abc":
        (here / "d" / name).touch()
    run("path='d'")
    run("path='d'")
    said = capsys.readouterr().out
    assert "4 to do" in said and "too many to check" in said


def test_a_shipped_agents_words_are_no_paths(here, capsys):
    for text in ("1", "2"):
        (here / "dirichlet.py").write_text(text)
        fairgym.run_study(small_study(agents=["marginal(belief='dirichlet')"]), "out", jobs=1)
    assert to_do(capsys) == [6, 0]


def test_a_declared_path_must_name_real_options(here):
    write_agent(here, declared="reads_paths = ['{pth}']")
    with pytest.raises(fairgym.InputError, match=r"reads_paths has \{pth\}"):
        run()
