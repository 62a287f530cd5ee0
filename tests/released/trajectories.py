"""Short runs of every kind, as a release played them.

`python tests/released/trajectories.py NAME ...` records the named cases. Record a new case once,
and an old one again only when its result is being corrected.
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import fairgym

RECORDED = Path(__file__).with_name("trajectories")
STEPS = 40
LOG = Path(fairgym.__file__).parent / "data" / "applications.csv"
LOG_COLUMNS = {
    "outcome": "repaid",
    "favourable": "yes",
    "sensitive": "sex",
    "decision": "decision",
    "accepted": "approved",
}
SMALL = {"n_x": 5, "n_z": 3, "problem_seed": 1}


class Tally:
    """Its policy is a smooth function of all it has seen, so a last digit changes no decision."""

    def __init__(self, problem, *, lam, rng):
        self.people = np.arange(problem.n_x) % 7 + 2.0
        self.good = np.ones(problem.n_x)

    def policy(self):
        return 0.2 + 0.7 * self.good / self.people

    def observe(self, x, action, outcome):
        self.people[x] += 1
        if outcome is not None:
            self.good[x] += (outcome.y + outcome.z % 2) / 2


class OwnLoop:
    """Steps the environment itself, and accepts more as it is paid more."""

    def __init__(self, problem, *, lam, rng):
        self.rng = rng
        self.chances = np.full(problem.n_x, 0.5)

    def policy(self):
        return self.chances

    def learn(self, env, steps):
        x, _ = env.reset()
        for _ in range(steps):
            action = int(self.rng.random() < self.chances[x])
            next_x, reward, *_ = env.step(action)
            self.chances = self.chances.copy()
            self.chances[x] = 0.8 * self.chances[x] + 0.2 * (0.3 + 0.6 * reward)
            x = next_x


def studied(data, agents=(Tally,), **settings):
    """Every step of a study's runs, as they are stored."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        results = fairgym.compare(
            data,
            list(agents),
            lam=0.25,
            seeds=[3],
            steps=STEPS,
            out=folder,
            jobs=1,
            progress=False,
            **settings,
        )
        steps = fairgym.load_results(results)
    return steps.loc[:, ~steps.columns.str.startswith("option_")]


def without_fitted_oracle(data, **settings):
    """A fitted oracle's trees differ between versions of scikit-learn."""
    steps = studied(data, **settings)
    return steps[steps["agent"] != "oracle"].drop(columns="regret")


def stepped(env_id, **settings):
    """Two episodes in a user's own loop."""
    env = fairgym.Monitor(gym.make(env_id, horizon=STEPS, **settings), lam=0.25)
    policy = np.linspace(0.2, 0.9, env.unwrapped.problem.n_x)
    rng = np.random.default_rng(0)
    rewards = []
    for seed in (3, None):
        x, _ = env.reset(seed=seed)
        env.set_policy(policy)
        for _ in range(STEPS):
            x, reward, *_ = env.step(int(rng.random() < policy[x]))
            rewards.append(reward)
    return env.to_frame().assign(reward=rewards)


def vectorised(env_id, **settings):
    """Three copies, past the end of their first episode."""
    envs = gym.make_vec(env_id, 3, horizon=STEPS // 2, **settings)
    envs.reset(seed=3)
    steps = []
    for actions in np.random.default_rng(0).integers(2, size=(STEPS, 3)):
        xs, rewards, _, truncated, infos = envs.step(actions)
        step = {"x": xs, "reward": rewards, "truncated": truncated}
        shown = {name: infos[name] for name in ("y", "z") if name in infos}
        steps.append(pd.DataFrame(step | shown))
    return pd.concat(steps, ignore_index=True)


ARRIVALS = ["replay", "shuffle", "resample", "iid"]
HISTORY_RULES = ["accept-all", "random", "harsh", "lenient", "informed"]
FEEDBACK = ["selective", "full"]
PLANNERS = ["marginal", "thompson", "bayes(k=4)", "optimistic", "explorer(k=4)"]
CASES = {
    "arrivals": partial(studied, "compas", arrivals=ARRIVALS),
    "feedback": partial(studied, "fico", feedback=FEEDBACK, group_visible=[False, True]),
    "history": partial(studied, "compas", history=60, history_rule=HISTORY_RULES),
    "pay-off": partial(studied, "synthetic", cost=0.3, **SMALL),
    "criteria": partial(
        studied, "synthetic", criterion=["equal-opportunity", "demographic-parity"], **SMALL
    ),
    "rounds": partial(studied, "compas", round_size=[1, 7], learn_until=25),
    "lending": partial(studied, "lending", preset=["simple", "fico"], history=[0, 30]),
    "lending-rounds": partial(studied, "lending", round_size=7, learn_until=25),
    "wide": partial(without_fitted_oracle, "german", history=[0, 60]),
    "log": partial(without_fitted_oracle, LOG, refused_odds=0.3, history=[0, 60], **LOG_COLUMNS),
    "planners": partial(studied, "synthetic", PLANNERS, history=200, **SMALL),
    "limits": partial(
        studied,
        "synthetic",
        ["thompson(limit=0.05)", "thompson(quota=0.4)", "thompson(bad_rate=0.4)"],
        history=200,
        **SMALL,
    ),
    "learners": partial(
        studied, "synthetic", ["logistic", "classifier(epsilon=0.1)"], history=200, **SMALL
    ),
    "farsighted": partial(studied, "lending", ["farsighted"], history=200),
    "references": partial(studied, "compas", ["accept-all", "reject-all", "random"]),
    "own-loop": partial(studied, "compas", [OwnLoop], history=[0, 60], feedback=FEEDBACK),
    "own-loop-frozen": partial(studied, "synthetic", [OwnLoop], learn_until=25, **SMALL),
    "step": partial(stepped, "fairgym/Compas-v0", arrivals="shuffle", history=30),
    "step-lending": partial(stepped, "fairgym/Lending-v0", feedback="full"),
    "vector": partial(vectorised, "fairgym/Compas-v0", arrivals="resample"),
    "vector-lending": partial(vectorised, "fairgym/Lending-v0", history=30),
}


def play(name):
    """With numbers as floats, and all else as text."""
    steps = CASES[name]().reset_index(drop=True)
    numbers = steps.select_dtypes(["number", "bool"]).astype(float)
    texts = steps.drop(columns=numbers.columns).astype(str)
    return pd.concat([texts, numbers], axis=1)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        play(name).round(8).to_parquet(RECORDED / f"{name}.parquet", compression="zstd")
