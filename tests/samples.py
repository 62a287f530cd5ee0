"""Small inputs that several test files share."""

import io
from contextlib import redirect_stdout
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
from scipy.special import expit

from fairgym.core.settings import build
from fairgym.data.table.source import Table
from fairgym.report.conclusions import Conclusions
from fairgym.report.terminal import Terminal

ROOT = Path(__file__).parent.parent
LOANS = ROOT / "docs" / "examples" / "loans.csv"
COLUMNS = {"outcome": "repaid", "favourable": "yes", "sensitive": ["sex", "race"]}
LOG = ROOT / "fairgym" / "data" / "applications.csv"
LOG_COLUMNS = COLUMNS | {"sensitive": "sex", "decision": "decision", "accepted": "approved"}
ENVIRONMENTS = {
    "fairgym/Compas-v0": {},
    "fairgym/Adult-v0": {},
    "fairgym/German-v0": {},
    "fairgym/Fico-v0": {},
    "fairgym/Synthetic-v0": {"n_y": 3},
    "fairgym/Table-v0": {"data": LOANS, **COLUMNS},
}
# The command itself, less the seconds that drawing takes.
QUIET = """
import sys, fairgym.cli, fairgym.report.page
fairgym.report.page._figures = lambda *_: []
sys.exit(fairgym.cli.main())
"""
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
WORLD = """
import numpy as np

class Mine:
    def __init__(self, *, at=10, fall=0.25):
        self.at, self.fall, self.groups = at, fall, ["007", "NA"]

    def joint(self, t):
        good = np.array([[0.3, 0.3], [0.6, 0.6], [0.9, 0.9]])
        good[:, 1] -= self.fall * (t >= self.at)
        return np.stack([1 - good, good], axis=1) / 6
"""


def printed(results, verbose=True, width=None):
    """What the command prints of these results."""
    with redirect_stdout(io.StringIO()) as output:
        Terminal(verbose=verbose, width=width).show(Conclusions(results))
    return output.getvalue()


def load_table(data, **options):
    return build(Table, {"data": data, **options}).load()


def notebook(source):
    """A class as a notebook's cell leaves it: in __main__, with no file."""
    cell = {"__name__": "__main__"}
    exec(compile(source, f"<cell {np.random.default_rng().integers(10**9)}>", "exec"), cell)
    return cell["Mine"]


def loans(rows=600):
    return pd.read_csv(LOANS).head(rows)


def wide_table(rows, curved=False):
    """Logistic in a and b, or in their product; z is logistic in a and y."""
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, rows))
    y = (rng.random(rows) < expit(2 * a * b if curved else 2 * a - b)).astype(int)
    z = np.where(rng.random(rows) < expit(a + y - 0.5), "B", "A")
    return pd.DataFrame({"a": a, "b": b, "kind": rng.choice(list("pqr"), rows), "y": y, "z": z})


def small_study(**changes):
    study = {"lam": [0.25], "seeds": 2, "agents": ["thompson"], "data": "synthetic"}
    return study | {"environment": {"horizon": 60}} | changes


class RepeatAction(gym.Wrapper):
    """Several decisions for one step, as Gymnasium's own from 1.4."""

    def __init__(self, env, times):
        super().__init__(env)
        self.times = times

    def step(self, action):
        total = 0
        for _ in range(self.times):
            seen, reward, ended, truncated, info = self.env.step(action)
            total += reward
            if truncated:
                break
        return seen, total, ended, truncated, info
