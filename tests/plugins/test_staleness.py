"""After any change to an agent, its folder gives the new numbers; after none, it runs nothing."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import fairgym
from samples import QUIET, ROOT, notebook, small_study

pytestmark = pytest.mark.usefixtures("no_figures")
FIXED = """
import importlib, sys, pathlib
import numpy as np
{top}
class Mine:
    def __init__(self, problem, *, lam, rng):
        self.n = problem.n_x

    def policy(self):
        {inside}
        return np.full(self.n, {chance})

    def observe(self, x, action, outcome):
        pass
"""


def source(chance, top="", inside=""):
    return FIXED.format(chance=chance, top=top, inside=inside)


def write(here, files):
    for name, text in files.items():
        (here / name).parent.mkdir(parents=True, exist_ok=True)
        (here / name).write_text(text)


def chances(*agents, jobs=1, out="out"):
    groups = fairgym.run_study(small_study(agents=agents, seeds=1), out, jobs=jobs).groups
    return groups.groupby("agent", sort=False)["expected_acceptance"].mean().round(6).tolist()[:-2]


HELPERS = {
    "beside it": ("h.py", source("h.P", "import h")),
    "in a plain folder": ("lib/h.py", source("h.P", "from lib import h")),
    "in a subpackage": ("lib/sub/__init__.py", source("P", "from lib.sub import P")),
    "inside a method": ("h.py", source("h.P", inside="import h")),
    "by name": ("h.py", source("importlib.import_module('h').P")),
    "on an added path": (
        "far/h.py",
        source(
            "h.P", inside="sys.path.append(str(pathlib.Path(__file__).parent / 'far')); import h"
        ),
    ),
}


@pytest.mark.parametrize(("helper", "agent"), HELPERS.values(), ids=HELPERS)
def test_an_edited_helper_is_noticed(here, capsys, helper, agent):
    write(here, {"a.py": agent, helper: "P = 0.2"})
    assert chances("a.py:Mine") == [0.2]
    write(here, {"unrelated.py": "1"})
    assert chances("a.py:Mine") == [0.2] and "3 stored, 0 to do" in capsys.readouterr().out
    for jobs, chance in ((1, 0.7), (2, 0.9)):
        write(here, {helper: f"P = {chance}"})  # of the same size, which bytecode would miss
        assert chances("a.py:Mine", jobs=jobs) == [chance]
        assert re.search("2 stored, 1 to do.\n.* changed", capsys.readouterr().out)


@pytest.mark.parametrize("jobs", [1, 2])
def test_agents_keep_their_own_modules_and_leave_the_callers(here, monkeypatch, jobs):
    agent = source("utils.P", inside="import utils")
    write(
        here, {"a/m.py": agent, "a/utils.py": "P = 0.1", "b/m.py": agent, "b/utils.py": "P = 0.9"}
    )
    write(here, {"utils.py": "P = 0.5"})
    monkeypatch.syspath_prepend(here)
    users_utils = __import__("utils")
    path = list(sys.path)
    assert chances("a/m.py:Mine", "b/m.py:Mine", jobs=jobs) == [0.1, 0.9]
    assert sys.modules.pop("utils") is users_utils and sys.path == path


def test_no_run_inherits_a_modules_state(here):
    write(here, {"a.py": source("1 / len(MADE)", "MADE = set()", "MADE.add(self)")})
    assert (
        fairgym.run_study(small_study(agents=["a.py:Mine"]), "out", jobs=1).runs["labels"][:2] == 60
    ).all()


def test_a_refitted_model_and_an_aliased_method_are_noticed(here, capsys):
    cls = notebook(source("predict([[0]])[0, 1]"))
    model = LogisticRegression()
    cls.policy.__globals__["predict"] = model.predict_proba
    for labels in ([0, 1, 1, 1], [0, 0, 0, 1]):
        model.fit(np.zeros((4, 1)), labels)
        assert chances(cls) == pytest.approx([np.mean(labels)], abs=1e-3)
    assert "Mine runs again: its code, the state" in capsys.readouterr().out
    cls.low = lambda self: np.full(self.n, 0.1)
    cls.high = lambda self: np.full(self.n, 0.8)
    for method, expected in ((cls.low, 0.1), (cls.high, 0.8)):
        cls.policy = method
        assert chances(cls) == [expected]


def test_a_version_stands_for_the_code(here):
    def versioned(version, chance):
        return notebook(source(chance) + f"Mine.version = {version}")

    assert [chances(versioned(*case)) for case in [(1, 0.2), (1, 0.6), (2, 0.6)]] == [
        [0.2],
        [0.2],
        [0.6],
    ]
    with pytest.raises(fairgym.InputError, match="one `version`"):
        chances(*({"name": versioned(3, p), "label": f"{p}"} for p in (0.1, 0.2)))


def test_an_imported_class_runs_as_it_is_in_memory(here, monkeypatch):
    write(here, {"imported.py": source("P", "P = 0.3")})
    monkeypatch.syspath_prepend(here)
    module = __import__("imported")
    module.P = 0.4
    assert chances(module.Mine, jobs=2) == [0.4]
    del sys.modules["imported"]
    assert (
        tomllib.loads((here / "out/study.toml").read_text())["agents"][0] == "./../imported.py:Mine"
    )


@pytest.mark.parametrize("as_class", [False, True])
def test_the_stored_study_finds_an_agent_in_a_package(here, monkeypatch, command, as_class):
    files = {"__init__.py": "", "h.py": "P = 0.3", "mod.py": source("h.P", "from . import h")}
    write(here / "pkg", files)
    monkeypatch.syspath_prepend(here)
    chances(__import__("pkg.mod").mod.Mine if as_class else "pkg.mod:Mine")
    for name in ("pkg", "pkg.h", "pkg.mod"):
        sys.modules.pop(name, None)
    line = [sys.executable, "-c", QUIET, "run", "study.toml", "--out", "rerun", "--jobs", "1"]
    subprocess.run(line, cwd=here / "out", check=True)
    assert (here / "out/rerun/summary.csv").read_text() == (here / "out/summary.csv").read_text()


CHECKPOINT = "import pickle\nclass Model:\n    chance = 0.5"


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_agent_can_pickle_its_own_classes(here, jobs):
    text = source("pickle.loads(pickle.dumps(Model())).chance", CHECKPOINT)
    write(here, {"a.py": text})
    assert chances("a.py:Mine", {"name": notebook(text), "label": "live"}, jobs=jobs) == [0.5, 0.5]
    assert not hasattr(sys.modules["__main__"], "Model")


def test_what_cannot_travel_is_refused_by_check_agent_too(here):
    cls = notebook(source("LOCK and 0.5", "import threading\nLOCK = threading.Lock()"))
    for use in (fairgym.check_agent, chances):
        with pytest.raises(fairgym.InputError, match=r"cannot be pickled.*file.py:Class"):
            use(cls)


def to_do(*arguments, **options):
    line = [sys.executable, *arguments]
    output = subprocess.run(line, capture_output=True, text=True, check=True, **options).stdout
    return int(re.search(r"(\d+) to do", output)[1])


def test_a_script_with_a_network_and_a_set_resumes(here):
    pytest.importorskip("torch")
    top = "import torch\ntorch.manual_seed(int(sys.argv[1]))\n"
    top += "NET, TAGS = torch.nn.Linear(1, 1), {*'abcdef'}"
    script = (
        source("NET.bias.sigmoid().item() * len(TAGS) / 6", top) + QUIET.partition("sys.exit")[0]
    )
    write(
        here,
        {"s.py": script + "fairgym.compare('synthetic', [Mine], lam=0, seeds=1, steps=5, jobs=1)"},
    )
    assert [to_do("s.py", seed) for seed in "001"] == [3, 0, 1]


SMALL = [
    "compare",
    "--data",
    "synthetic",
    "--lam",
    "0",
    "--seeds",
    "1",
    "--steps",
    "5",
    "--jobs",
    "1",
    "--agent",
]


def test_an_entry_points_subpackage_counts(here):
    site = here / "site-packages"
    files = {
        "theirs/__init__.py": source("P", "from theirs.sub.h import P"),
        "theirs/sub/__init__.py": "",
    }
    files["t-1.dist-info/METADATA"] = "Name: t\nVersion: 1"
    write(
        site, files | {"t-1.dist-info/entry_points.txt": "[fairgym.agents]\ntheirs = theirs:Mine"}
    )
    # Any path that is set stays, since fairgym itself may be found by it.
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    runs_to_do = []
    for text in ("P = 0.1", "P = 0.1", "P = 0.25"):
        write(site, {"theirs/sub/h.py": text})
        runs_to_do.append(
            to_do("-c", QUIET, *SMALL, "theirs", env=os.environ | {"PYTHONPATH": path})
        )
    assert runs_to_do == [3, 0, 1]


def test_fairgyms_own_source_counts_but_not_its_report_or_command(here):
    shutil.copytree(ROOT / "fairgym", here / "fairgym")
    runs_to_do = [to_do("-c", QUIET, *SMALL, "random")]
    for edited in (["cli.py", "report/text.py", "data/README.md"], ["envs/recorder.py"]):
        for name in edited:
            with (here / "fairgym" / name).open("a") as file:
                file.write("# edited\n")
        runs_to_do.append(to_do("-c", QUIET, *SMALL, "random"))
    assert runs_to_do == [3, 0, 3]


def test_libraries_on_pythonpath_are_not_taken_for_the_agents_own(here):
    venv.create(here / "empty")
    shutil.copytree(
        np.__path__[0], here / "target" / "numpy", ignore=shutil.ignore_patterns("tests")
    )
    for libs in (np.__path__[0] + ".libs",) * os.path.exists(np.__path__[0] + ".libs"):
        (here / "target" / "numpy.libs").symlink_to(libs)
    write(here, {"a.py": source(0.5)})
    folders = [here / "target", sysconfig.get_path("purelib"), ROOT, ROOT / "agents"]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    code = "import fairgym, numpy; fairgym.check_agent('a.py:Mine'); print(numpy.__file__)"
    assert b"target" in subprocess.check_output([here / "empty/bin/python", "-c", code], env=env)
