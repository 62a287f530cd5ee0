"""One set-up and its variants, under which the findings on the paper's agents are repeated."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

import fairgym
from measuring import Settings, Studies

SEEDS = 10


@dataclass(frozen=True)
class Condition:
    """The defaults are the first row of each table."""

    data: str | Settings = "compas"
    lam: float = 0.25
    arrivals: str = "iid"
    steps: int = 2000

    def run(self, studies: Studies, agents: list[str], **environment: Any) -> fairgym.Results:
        """The studies share a folder, and so their runs."""
        study = {
            "data": self.data,
            "lam": self.lam,
            "seeds": SEEDS,
            "agents": agents,
            "environment": {"arrivals": self.arrivals, "horizon": self.steps, **environment},
        }
        return studies.run(study, "conditions")


CONDITIONS = {
    "COMPAS": Condition(),
    "Real rows": Condition({"source": "compas", "split_seed": "run"}, arrivals="replay"),
    "500 steps": Condition(steps=500),
    "λ=0": Condition(lam=0),
    "λ=0.1": Condition(lam=0.1),
    "λ=0.5": Condition(lam=0.5),
    "FICO": Condition("fico"),
}


def by_condition(
    make_row: Callable[[Studies, Condition], dict[str, str]],
    studies: Studies,
    names: Iterable[str] = CONDITIONS,
) -> pd.DataFrame:
    rows = [{"Condition": name} | make_row(studies, CONDITIONS[name]) for name in names]
    return pd.DataFrame(rows)
