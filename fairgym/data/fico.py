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

    def by_group(column: str) -> Floats:
        return np.asarray(table[column][list(groups)].to_numpy(float))

    return TransRisk(
        scores=table.index.to_numpy(),
        shares=np.diff(by_group("cumulative_percent"), axis=0, prepend=0) / 100,
        repayment=1 - by_group("default_percent") / 100,
        sizes=by_group("group_size")[0],
    )


@dataclass(frozen=True)
class Fico(Source):
    """Borrowers by TransRisk score: a=1 is a loan, y=1 is repayment, and z is race."""

    groups: str = choice("black-white", GROUPS, "all adds Hispanic and Asian")

    def load(self) -> Generated:
        names = GROUPS[self.groups]
        risk = transrisk(names)
        people = risk.shares * risk.sizes  # [S, Z]
        p_y = np.stack([1 - risk.repayment, risk.repayment], axis=1)  # [S, Y, Z]
        joint = people[:, None] * p_y
        return Generated(
            contexts=pd.DataFrame({"score": risk.scores}),
            groups=names,
            n_y=2,
            joint=joint / joint.sum(),
            models=None,
            seed=0,
            horizon=HORIZON,
        )
