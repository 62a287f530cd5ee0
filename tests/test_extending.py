"""The recipes of docs/development.md, carried out on a copy of the source."""

import os
import shutil
import subprocess
import sys

from samples import ROOT

COINS = """
from dataclasses import dataclass
import numpy as np, pandas as pd
from fairgym.core.settings import checks, setting
from fairgym.data.dataset import Generated, Source

@dataclass(frozen=True)
class Coins(Source):
    coins: int = setting(2, checks.whole, "N", "how many coins", sweeps=True)

    def load(self):
        joint = np.full((self.coins, 2, 2), 0.25 / self.coins)
        return Generated(pd.DataFrame({"coin": range(self.coins)}), ("a", "b"), 2, joint, None, 0)
"""
EDITS = [
    ("data/registry.py", '"compas": Compas,', '"compas": Compas, "coins": Coins,'),
    ("data/registry.py", "\nBUILT_IN:", "\nfrom fairgym.data.coins import Coins\nBUILT_IN:"),
    (
        "envs/rules.py",
        "    feedback: str",
        '    stake: float = setting(1.0, checks.number, "S", "scales utility", sweeps=True)\n'
        "    feedback: str",
    ),
    ("envs/dynamics.py", "self.reward: Floats = ", "self.reward: Floats = rules.stake * "),
]
USE = """
import gymnasium as gym, fairgym, fairgym.cli, fairgym.report.page
fairgym.report.page._figures = lambda *_: []
env = gym.make("fairgym/Coins-v0", coins=3, stake=5, feedback="full", utility=[[1, 1], [1, 1]])
env.reset()
print(env.observation_space.n, env.step(1)[1])
print(gym.make_vec("fairgym/Coins-v0", 2, coins=4, stake=2).single_observation_space.n)
fairgym.cli.main("compare --data coins --coins 3 --stake 2 --agent random --steps 3 --lam 0 "
                 "--seeds 1 --jobs 1".split())
study = {"data": {"source": "coins", "coins": [2, 3]}, "environment": {"stake": [1, 2]}}
runs = fairgym.run_study(study | {"agents": "random", "lam": 0, "seeds": 1}, jobs=1).runs
print(runs["file"].nunique(), runs["setting"].iloc[-1])
"""


def test_a_data_set_and_a_setting_reach_every_door(here):
    shutil.copytree(ROOT / "fairgym", here / "fairgym")
    (here / "fairgym" / "data" / "coins.py").write_text(COINS)
    for name, old, new in EDITS:
        text = (here / "fairgym" / name).read_text(encoding="utf-8")
        assert old in text
        (here / "fairgym" / name).write_text(text.replace(old, new), encoding="utf-8")
    env = os.environ | {"PYTHONPATH": str(here)}
    lines = subprocess.check_output([sys.executable, "-c", USE], text=True, env=env).splitlines()
    assert lines[:2] == ["3 5.0", "4"] and "coins, lam=0" in lines
    assert lines[-1] == "12 coins, coins=3, stake=2"
