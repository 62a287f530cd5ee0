"""What a release made public stays. An addition passes; a removal or a rename fails."""

import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import load_env_creator

import fairgym
import reference
from fairgym.cli import main
from released.surface import surface
from samples import AGENT, COLUMNS, LOANS

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
RULES = {"feedback": "full", "arrivals": "iid", "horizon": 7, "utility": [[1, 0], [0, 2]]}
JOINT = reference.random_joint(0, (3, 2, 2)).tolist()
TABLE = COLUMNS | {
    "features": ["age", "income", "purpose"],
    "bins": {"*": 3},
    "edges": {"income": [40_000]},
    "caps": {"age": 21},
    "categorical": ["purpose"],
    "missing": ["-999"],
    "holdout": 0.25,
    "encoding": "utf-8",
    "decimal": ".",
    "sheet": "Sheet1",
}
DATA = {
    "Compas": {"cohort": "two-year"},
    "Synthetic": {
        "n_x": 3,
        "n_y": 2,
        "n_z": 2,
        "joint": JOINT,
        "models": [JOINT],
        "problem_seed": 1,
    },
    "Table": {"data": str(LOANS), **TABLE},
}


def breaks(old, new, path=()):
    """What of `old` is gone or changed in `new`, and any new parameter that must be given."""
    if not isinstance(old, dict):
        return [] if old == new else [path]
    found = [(*path, key) for key in old if key not in new]
    for key, each in new.items():
        if key in old:
            found += breaks(old[key], each, (*path, key))
        elif isinstance(each, dict) and each.get("default") == "required":
            found.append((*path, key))
    return found


def test_only_additions_pass():
    old = {"f": {"a": {"default": "1", "place": 0}}}
    assert breaks(old, {"f": old["f"] | {"b": {"default": "2"}}, "g": {}}) == []
    assert breaks(old, {"g": old["f"]}) == [("f",)]
    assert breaks(old, {"f": {"a": {"default": "2", "place": 0}}}) == [("f", "a", "default")]
    assert breaks(old, {"f": {"a": {"default": "1"}}}) == [("f", "a", "place")]
    assert breaks(old, {"f": old["f"] | {"b": {"default": "required"}}}) == [("f", "b")]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_names_parameters_flags_and_columns(release, here, no_figures):
    (here / "out" / "figures").mkdir(parents=True)
    assert breaks(json.loads(release.read_text()), surface("out")) == []


@pytest.mark.parametrize("name", DATA)
def test_environment_keywords(name):
    settings = DATA[name] | RULES | {"observation": "features"}
    env = gym.make(f"fairgym/{name}-v0", **settings, render_mode="ansi")
    envs = gym.make_vec(f"fairgym/{name}-v0", 2, **settings)
    for problem in (env.unwrapped.problem, envs.unwrapped.problem):
        assert (problem.horizon, problem.feedback, problem.utility[1, 1]) == (7, "full", 2)
    np.testing.assert_array_equal(env.reset(seed=3)[0], envs.reset(seed=3)[0][0])
    assert type(pickle.loads(pickle.dumps(envs))) is type(envs)


@pytest.mark.parametrize(
    ("name", "given", "shape", "horizon"),
    [
        ("Compas", (), (141, 2, 12), 6000),
        ("Compas", ("propublica",), (134, 2, 12), 5136),
        ("Synthetic", (), (8, 2, 2), 1000),
        ("Synthetic", (4, 3, 5), (4, 3, 5), 1000),
        ("Table", (LOANS,), (48, 2, 4), 2000),
    ],
)
def test_entry_points_keep_their_places_and_defaults(name, given, shape, horizon):
    settings = COLUMNS if name == "Table" else {}
    env = load_env_creator(f"fairgym.envs.env:{name}Env")(*given, **settings)
    assert (env.truth.shape, env.problem.horizon) == (shape, horizon)
    assert env.problem.feedback == "selective" and env.observation_space.n == shape[0]


def test_study_keys(here, no_figures):
    study = {
        "format": 1,
        "lam": [0.5],
        "seeds": [4],
        "conventions": "stated",
        "agents": [{"name": "bayes", "options": {"k": [2]}, "label": "b"}],
        "data": [
            {"source": "compas", "cohort": ["two-year"], "label": "c"},
            {"source": "synthetic", **DATA["Synthetic"], "n_x": [3], "problem_seed": "run"},
            {"source": LOANS, **TABLE},
        ],
        "environment": {key: [value] for key, value in RULES.items()},
        "scoring": {"p": [1, 2], "weighted": [False]},
    }
    runs = fairgym.run_study(study, "out", jobs=1).runs
    assert list(runs["setting"].unique()) == [
        f"{name}, p={p}" for name in ("c", "synthetic", "loans.csv") for p in (1, 2)
    ]
    assert (runs["labels"] == 7).all() and {"b", "accept-all", "oracle"} <= set(runs["agent"])


def test_flags_keep_their_forms(here, no_figures):
    line = (
        f"compare --data {LOANS} --outcome repaid --favourable yes --favourable y --sensitive "
        "sex,race --features age,income,purpose --bins 3 --edges income=40000 --cap age=21 "
        "--categorical purpose --missing -999 --holdout 0.25 --encoding utf-8 --decimal . --sheet "
        "Sheet1 --agent marginal --lam 0,0.5 --seeds 2 --steps 9 --arrivals iid --feedback full "
        "--jobs 1 --out flags"
    )
    assert main(line.split()) == 0
    same = {"lam": [0, 0.5], "seeds": 2, "steps": 9, "arrivals": "iid", "feedback": "full"}
    results = fairgym.compare(LOANS, ["marginal"], **same, **TABLE, jobs=1, out="keywords")
    pd.testing.assert_frame_equal(fairgym.Results("flags").runs, results.runs)


def test_exit_codes(here, no_figures, command):
    def status(agent):
        line = f"compare --data synthetic --agent {agent} --lam 0 --seeds 1 --steps 3 --jobs 1"
        return main(line.split())

    (here / "fails.py").write_text(AGENT.replace("self.t += 1", "1 / 0"))
    (here / "stops.py").write_text(AGENT.replace("self.t += 1", "raise KeyboardInterrupt"))
    agents = ["random", "fails.py:Mine", "nobody", "stops.py:Mine"]
    assert [status(agent) for agent in agents] == [0, 1, 2, 130]
    assert command("compare", "--no-such-flag").returncode == 2
    assert command("compare", "--feedback", "ful").returncode == 2
