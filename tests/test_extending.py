"""The recipes of docs/development/extending.md, carried out with the page's own code."""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from fairgym.data.population import Known
from fairgym.envs.arrivals import kinds
from fairgym.envs.arrivals.joint import JointArrivals

TESTS = str(Path(__file__).parent)


@pytest.fixture
def extended(here):
    """Run code in a new process, on a fairgym that has the page's additions."""

    def run(code):
        whole = (
            f"import sys; sys.path.append({TESTS!r})\nimport extended; extended.extend()\n{code}"
        )
        return subprocess.check_output([sys.executable, "-c", whole], text=True).splitlines()

    return run


EVERY_DOOR = """
import gymnasium as gym, fairgym, fairgym.cli
env = gym.make("fairgym/Coins-v0", coins=3, stake=5).unwrapped
print(env.observation_space.n, env.dynamics.rules.stake)
print(gym.make_vec("fairgym/Coins-v0", 2, coins=4, stake=2).single_observation_space.n)

def stored(results):
    details = list(results.details.settings.values())[-1]
    print(results.runs["file"].nunique(), details.settings.environment.stake)

small = {"lam": 0, "seeds": 1, "steps": 3, "jobs": 1, "progress": False}
stored(fairgym.compare("coins", ["random"], coins=3, stake=4, **small))
study = {"data": {"source": "coins", "coins": [2, 3]}, "environment": {"stake": [1, 2]}}
study |= {"agents": "random", "lam": 0, "seeds": 1}
results = fairgym.run_study(study, jobs=1, progress=False)
stored(results)
print(results.runs["setting"].iloc[-1])
fairgym.cli.main("compare --data coins --coins 3 --stake 7 --agent random --steps 3 --lam 0 "
                 "--seeds 1 --jobs 1 --out flags".split())
stored(fairgym.Results("flags"))
"""


def test_a_data_set_and_a_setting_reach_every_door(extended):
    lines = extended(EVERY_DOOR)
    assert lines[:5] == ["3 5.0", "4", "3 4.0", "12 2.0", "coins, coins=3, stake=2"]
    assert lines[-1] == "3 7.0"


RUMOURS = """
import numpy as np, pandas as pd, gymnasium as gym, fairgym

class FirstQueue:
    def __init__(self, problem, *, lam, rng):
        self.chances = (problem.contexts["queue"] == 0).to_numpy(float)
    def policy(self):
        return self.chances
    def observe(self, x, action, outcome):
        pass

results = fairgym.compare(
    "rumours", [FirstQueue, "thompson"], lam=0.25, seeds=2, steps=40, history=[0, 9],
    history_rule="random", group_visible=[False, True], round_size=20, jobs=1, progress=False,
)
print(len(results.missing), {setting.ranked_by for setting in results.details.settings.values()})

steps = fairgym.load_results(results).query("agent == 'FirstQueue' and seed == 0")
for setting, run in steps.groupby("setting"):
    if "history=0" in setting:
        # Each context of the first queue has grown by its own acceptances, and the other's not.
        accepted = pd.get_dummies(run["x"][run["action"] == 1]).reindex(run.index, fill_value=False)
        odds = (1.1 ** accepted.cumsum().shift(fill_value=0)).mean(axis=1)
        print(np.allclose(run["accepted_share"], odds / (1 + odds)), accepted.shape[1])

env = gym.make("fairgym/Rumours-v0", growth=2, group_visible=True)
monitor = fairgym.Monitor(env)
x, _ = monitor.reset(seed=0)
monitor.step(1)
monitor.step(1)
print(monitor.to_frame()[f"share_{env.unwrapped.problem.context_group[x]}"].round(9).tolist())

env = gym.make("fairgym/Rumours-v0", history=9, history_rule="random").unwrapped
env.reset(seed=0)
accepted = np.bincount(env.history["x"], env.history["action"], 2)
print(np.allclose(env.truth.sum(axis=(1, 2)), 1.1**accepted / (1.1**accepted).sum()))
"""


def test_a_kind_of_arrivals_is_scored_on_its_truth_at_each_step(extended):
    assert extended(RUMOURS) == ["0 {'value'}", "True 1", "True 2", "[0.5, 0.6]", "True"]


def test_a_kind_whose_joint_has_other_contexts_is_refused(monkeypatch):
    class Blind(JointArrivals):
        def joint(self):
            return np.full((3, 2, 2), 1 / 12)

    monkeypatch.setitem(kinds.BY_ORIGIN, Known, Blind)
    gym.make("fairgym/Synthetic-v0", n_x=3, n_z=2)
    with pytest.raises(ValueError, match=r"Blind.joint\(\) has the shape \(3, 2, 2\)"):
        gym.make("fairgym/Synthetic-v0", n_x=3, n_z=2, group_visible=True)
