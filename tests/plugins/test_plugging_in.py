import importlib
import os
import subprocess
import sys

import numpy as np
import pytest

import fairgym
from fairgym.plugins.live import pack
from fairgym.plugins.sources import Finder
from samples import AGENT, notebook, small_study


def test_a_notebook_class_runs_in_parallel_and_is_reused_until_it_changes(here, no_figures):
    def files(source, jobs):
        agent = {"name": notebook(source), "options": {"chance": [0.2, 0.9]}}
        results = fairgym.run_study(small_study(agents=[agent]), "out", jobs=jobs)
        assert results.summary["option_chance"][:2].tolist() == [0.2, 0.9]
        return set(results.runs["file"])

    first = files(AGENT, 2)
    assert files("\n\n" + AGENT, 1) == first
    assert len(files(AGENT.replace("* self.rng.random()", "/ 2"), 1) - first) == 4


def test_a_notebook_class_still_sees_its_globals_after_a_study(here, no_figures):
    cls = notebook(AGENT.replace("self.chance) * self.rng.random()", "CHANCE)"))
    cell = cls.policy.__globals__
    for cell["CHANCE"] in (0.0, 1.0):
        labels = fairgym.run_study(small_study(agents=[cls]), "out", jobs=1).summary["labels"][0]
        assert labels == 60 * cell["CHANCE"]


@pytest.mark.parametrize(
    "extra",
    [
        "SCALE = {}\nMine.policy = lambda self: np.ones(self.n) * SCALE",
        "def helper(): return {}\nMine.policy = lambda self: [helper() for _ in range(self.n)]",
        "Mine.table = np.array([{}])",
        "class Part:\n  @staticmethod\n  def f(a={}): return a\nMine.part = Part()",
    ],
)
def test_the_code_hash_follows_what_a_class_uses(extra):
    one, same, other = (pack(notebook(AGENT + extra.format(value)))[1] for value in (0.1, 0.1, 0.2))
    assert one == same != other


def test_a_script_needs_no_main_guard_and_reuses_its_runs(here):
    (here / "script.py").write_text(
        f"import fairgym, fairgym.report.page as p\np._figures = lambda *_: []\n{AGENT}\n"
        "fairgym.compare('synthetic', [Mine], lam=0, seeds=1, steps=20, jobs=2)"
    )
    for expected in ("0 stored, 3 to do", "3 stored, 0 to do"):
        assert (
            expected
            in subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stdout
        )


def test_a_file_with_helpers_and_dataclasses_reaches_the_workers(here, no_figures):
    (here / "code").mkdir()
    (here / "code" / "parts.py").write_text(
        "from __future__ import annotations\nimport dataclasses\n"
        "@dataclasses.dataclass\nclass Half:\n    of: float = 0.5"
    )
    (here / "code" / "late.py").write_text("ONE = 1")
    source = AGENT.replace("self.chance) * self.rng.random()", "parts.Half().of * late.ONE)")
    (here / "code" / "a.py").write_text(
        "import parts" + source.replace("        return", "        import late\n        return")
    )
    fairgym.run_study(small_study(agents=["code/a.py:Mine"]), "out", jobs=2)
    np.testing.assert_allclose(fairgym.load_results("out").query("agent == 'Mine'")["entropy"], 1)


def test_a_package_registers_an_agent_by_entry_point(here, command):
    (here / "site" / "theirs-1.0.dist-info").mkdir(parents=True)
    (here / "site" / "theirs.py").write_text(AGENT)
    (here / "site" / "theirs-1.0.dist-info" / "METADATA").write_text("Name: theirs\nVersion: 1.0\n")
    points = "[fairgym.agents]\ntheirs = theirs:Mine\nbroken = theirs:Gone\n"
    (here / "site" / "theirs-1.0.dist-info" / "entry_points.txt").write_text(points)
    env = os.environ | {"PYTHONPATH": str(here / "site")}
    listed = command("agents", env=env).stdout
    assert (
        "theirs: \n    chance=0.7" in listed and "broken: unusable" in listed and "k=16" in listed
    )
    line = (
        "compare --data synthetic --agent theirs(chance=0.1) --lam 0 --seeds 1 --steps 9 --jobs 2"
    )
    assert "theirs(chance=0.1)" in command(*line.split(), env=env, check=True).stdout


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("np.full(self.n,", "np.full(self.n + 1,", r"step 0.*shape \(7,\)"),
        ("self.chance) *", "self.t) *", r"step [1-9].*range \[0, 1\]"),
        ("self.chance) *", "np.nan) *", "is NaN"),
        ("return np", "np", "returned None"),
        ("self.rng.random()", "np.random.random()", "not reproducible"),
        ("self.t += 1", "outcome.y", "step.*AttributeError"),
        ("def observe", "def notice", "needs a method observe"),
        ("lam, rng,", "rng,", r"__init__\(self, problem, \*, lam, rng\)"),
        ("problem.n_x", "problem.n", "cannot be built"),
    ],
)
def test_check_agent_says_what_is_wrong(old, new, message):
    fairgym.check_agent(notebook(AGENT), chance=0.3)
    with pytest.raises(fairgym.InputError, match=message):
        fairgym.check_agent(notebook(AGENT.replace(old, new)))


OWN_LOOP = """
class Mine:
    def __init__(self, problem, *, lam, rng):
        self.n = problem.n_x

    def policy(self):
        return [1.0] * self.n

    def learn(self, env, steps):
        assert not hasattr(env.unwrapped, "truth")
        for t in range(steps + 5):
            env.reset(seed=t)
            env.step(1)
"""


def test_an_agent_with_its_own_loop_gets_the_same_people_and_no_more(here, no_figures):
    fairgym.run_study(small_study(agents=[notebook(OWN_LOOP)]), "out", jobs=1)
    log = fairgym.load_results("out").set_index("agent")
    np.testing.assert_array_equal(
        *(log.loc[name, ["x", "y", "z", "regret"]] for name in ("Mine", "accept-all"))
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("+ 5", "- 5", "returned after 145 of"), ("step(1)", "step(0)", "really acts with")],
)
def test_an_own_loop_must_take_every_step_and_act_as_it_says(old, new, message):
    with pytest.raises(fairgym.InputError, match=message):
        fairgym.check_agent(notebook(OWN_LOOP.replace(old, new)))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(:", "SyntaxError"),
        ("\n1 / 0", "ZeroDivisionError.*line 2"),
        (AGENT.replace("Mine", "Mien"), "'Mien'"),
    ],
)
def test_a_file_that_cannot_load_is_explained(here, source, message):
    (here / "a.py").write_text(source)
    with pytest.raises(fairgym.InputError, match=message):
        fairgym.check_agent("a.py:Mine")


def test_an_agent_file_may_lie_in_a_package(here, no_figures):
    (here / "project").mkdir()
    (here / "project" / "__init__.py").touch()
    (here / "project" / "mine.py").write_text(AGENT)
    results = fairgym.run_study(small_study(agents=["project/mine.py:Mine"]), jobs=1)
    assert (results.runs["agent"] == "Mine").sum() == 2


class Dropout:
    def __init__(self, problem, *, lam, rng, p=0.1, weighted=False, hidden=(8, 8), network=None):
        self.chances = np.full(problem.n_x, p + weighted / 2)

    def policy(self):
        return self.chances

    def observe(self, x, action, outcome):
        pass


def with_dropout(**options):
    agents = [{"name": Dropout, "options": options}]
    return fairgym.run_study(small_study(agents=agents), "o", jobs=1, part="1/1", progress=False)


def test_a_default_that_is_no_form_of_balance_stays(here):
    assert with_dropout().runs["accepted_share"][0] == pytest.approx(0.1)
    assert with_dropout(p=0.2).runs["accepted_share"][0] == pytest.approx(0.2)


def test_a_list_that_was_swept_but_meant_whole_is_warned_of(here):
    with pytest.warns(UserWarning, match="option hidden was swept.*in another list"):
        with_dropout(hidden=(64, 32))
    assert with_dropout(hidden=[(64, 32)]).runs["agent"][0] == "Dropout(hidden=[64, 32])"


def test_an_option_that_no_study_can_state_says_what_to_pass(here):
    with pytest.raises(fairgym.InputError, match=r"not a Generator\..*pass the file's path"):
        with_dropout(network=np.random.default_rng(0))


def test_a_library_is_imported_while_an_agents_and_a_metrics_files_are_open(monkeypatch):
    monkeypatch.setattr(sys, "meta_path", [Finder({}), Finder({}), *sys.meta_path])
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    assert importlib.import_module("colorsys").rgb_to_hsv(1, 0, 0) == (0, 1, 1)
