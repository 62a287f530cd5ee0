"""Small inputs that several test files share."""

from pathlib import Path

import pandas as pd

from fairgym.core.settings import build
from fairgym.data.table.options import Table

ROOT = Path(__file__).parent.parent
LOANS = ROOT / "docs" / "examples" / "loans.csv"
COLUMNS = {"outcome": "repaid", "favourable": "yes", "sensitive": ["sex", "race"]}
ENVIRONMENTS = {
    "fairgym/Compas-v0": {},
    "fairgym/Synthetic-v0": {"n_y": 3},
    "fairgym/Table-v0": {"data": LOANS, **COLUMNS},
}
AGENT = """
import numpy as np

class Mine:
    def __init__(self, problem, *, lam, rng, chance=0.7):
        self.n, self.rng, self.chance, self.t = problem.n_x, rng, chance, 0

    def policy(self):
        return np.full(self.n, self.chance) * self.rng.random()

    def observe(self, x, action, outcome):
        self.t += 1
"""


def load_table(data, **options):
    return build(Table, {"data": data, **options}).load()


def loans(rows=600):
    return pd.read_csv(LOANS).head(rows)


def small_study(**changes):
    study = {"lam": [0.25], "seeds": 2, "agents": ["thompson"], "data": "synthetic"}
    return study | {"environment": {"horizon": 60}} | changes
