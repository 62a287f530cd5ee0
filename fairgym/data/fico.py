"""Credit scores and repayment by race, from the TransRisk tables. README.md has the credit."""

from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats
from fairgym.core.settings import choice
from fairgym.data.dataset import Generated, Source

GROUPS = {"black-white": ("Black", "White"), "all": ("Black", "White", "Hispanic", "Asian")}
HORIZON = 6000


class TransRisk(NamedTuple):
    scores: Floats  # [S]: percentiles
    shares: Floats  # [S, Z]: P(score | group)
    repayment: Floats  # [S, Z]
    sizes: Floats  # [Z]


@cache
def transrisk(groups: tuple[str, ...]) -> TransRisk:
    with (resources.files("fairgym.data") / "fico.csv").open("rb") as file:
        table = pd.read_csv(file).pivot(index="score", columns="group")
    cumulative, defaults, sizes = (
        table[name][list(groups)].to_numpy(float)
        for name in ("cumulative_percent", "default_percent", "group_size")
    )
    shares = np.diff(cumulative, axis=0, prepend=0) / 100
    return TransRisk(table.index.to_numpy(), shares, 1 - defaults / 100, sizes[0])


@dataclass(frozen=True)
class Fico(Source):
    """Borrowers by TransRisk score: a=1 is a loan, y=1 is repayment, and z is race."""

    groups: str = choice("black-white", GROUPS, "all adds Hispanic and Asian")

    def load(self) -> Generated:
        names = GROUPS[self.groups]
        scores, shares, repayment, sizes = transrisk(names)
        joint = (shares * sizes)[:, None] * np.stack([1 - repayment, repayment], axis=1)
        contexts = pd.DataFrame({"score": scores})
        return Generated(contexts, names, 2, joint / joint.sum(), None, 0, HORIZON)
