"""Measure who gains from exploring, for docs/findings/effects.md and the README.

    python experiments/effects.py [NAME ...]

parts      Thompson in place of marginal on COMPAS, part by part
who-gains  what is more than the placebo, on COMPAS, FICO and Adult
coverage   how often the intervals of effects hold the truth
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import fairgym
from fairgym.report.effects import Effects, effects_in
from fairgym.report.estimates import estimate
from fairgym.store.effect_parts import BEYOND_PLACEBO, MEASURES, PARTS
from fairgym.store.effects import FEWEST_ROWS, Pair, paired_cells
from fairgym.store.statistics import ROUNDING, interval
from measuring import Settings, Studies, main, named
from pages import Figures

PAIR = Pair("thompson", "marginal")
MEN = "Male / African-American", "Male / Caucasian"
STUDY_SEEDS = 20
STUDIES = 2000  # drawn from a pool of seeds
HARSH = {"history": 1000, "history_rule": "harsh"}


class SetUp(NamedTuple):
    data: Settings
    groups: tuple[str, str]  # the one with fewer good outcomes first
    seeds: int
    environment: Settings
    lam: float = 0

    def run(self, studies: Studies) -> fairgym.Results:
        study = {"data": self.data, "lam": self.lam, "seeds": self.seeds, "agents": list(PAIR)}
        environment = {"arrivals": "iid", "horizon": 2000} | self.environment
        return studies.run(study | {"environment": environment}, "effects")

    def effects(self, studies: Studies) -> Effects:
        details = self.run(studies).details
        (setting,) = details.settings
        effects = effects_in(details, PAIR, setting, self.lam, against=self.groups[1])
        assert effects is not None
        return effects


COMPAS = {"source": "compas"}
FICO = {"source": "fico"}
RACES = "African-American", "Caucasian"
REAL_ROWS = {"source": "compas", "groups": "black-white", "truth": "holdout", "split_seed": "run"}
CONDITIONS = {
    "COMPAS, men": SetUp(COMPAS, MEN, 200, {}),
    "… at λ=0.25": SetUp(COMPAS, MEN, 20, {}, lam=0.25),
    "… after a harsh history": SetUp(COMPAS, MEN, 20, HARSH),
    "COMPAS, real rows": SetUp(REAL_ROWS, RACES, 20, {"arrivals": "replay"}),
    "FICO": SetUp(FICO, ("Black", "White"), 100, {}),
    "FICO, after a harsh history": SetUp(FICO, ("Black", "White"), 20, HARSH),
    "Adult": SetUp({"source": "adult"}, ("Female", "Male"), 12, {"arrivals": "shuffle"}),
}


def _text(row: pd.Series) -> str:
    text = estimate(row["mean"], row["low"], row["high"], digits=1)
    return f"**{text}**" if row["sign"] else text


def parts(studies: Studies) -> Figures:
    condition = CONDITIONS["COMPAS, men"]
    rows = condition.effects(studies).rows
    table = [
        {"Group": group if part == "total" else "", "Part": f"`{part}`"}
        | {f"`{measure}`": _text(rows.loc[part, measure, group]) for measure in MEASURES}
        for group in MEN
        for part in PARTS
    ]
    figure = Figure((5.5, 3.4), layout="constrained")
    fairgym.plot(condition.run(studies), "effects", figure.subplots())
    return {"table": pd.DataFrame(table), "effects": figure}


def who_gains(studies: Studies) -> Figures:
    by_group = []
    between_groups = []
    for name, condition in CONDITIONS.items():
        effects = condition.effects(studies)
        row = {"Condition": name}
        for measure in ("tpr", "utility"):
            for order, group in zip(("first", "second"), condition.groups, strict=True):
                beyond = effects.rows.loc[BEYOND_PLACEBO, measure, group]
                row[f"`{measure}`, {order} group"] = _text(beyond)
        by_group.append(row)
        gaps = effects.gaps.xs(("utility", condition.groups[0]), level=("measure", "group"))
        columns = {"Total": "total", "Placebo": "placebo", "Total less placebo": BEYOND_PLACEBO}
        texts = {column: _text(gaps.loc[part]) for column, part in columns.items()}
        between_groups.append({"Condition": name} | texts)
    return {"groups": pd.DataFrame(by_group), "gaps": pd.DataFrame(between_groups)}


def coverage(studies: Studies) -> Figures:
    rng = np.random.default_rng(0)
    rows = []
    for name in ("COMPAS, men", "FICO"):
        (runs,) = paired_cells(CONDITIONS[name].run(studies).details, PAIR, against=None)
        by_seed = runs.parts_by_seed()[..., runs.rows() >= FEWEST_ROWS]
        row = {"Problem": name.partition(",")[0]}
        for place, part in enumerate(PARTS):
            pool = by_seed[:, :, place].reshape(len(by_seed), -1)
            _, low, high = interval(pool[rng.integers(len(pool), size=(STUDY_SEEDS, STUDIES))])
            truth = pool.mean(axis=0)
            shares = ((low - ROUNDING <= truth) & (truth <= high + ROUNDING)).mean(axis=0)
            row[f"`{part}`"] = f"{shares.mean():.1%} ({shares.min():.1%})"
        rows.append(row)
    return {"table": pd.DataFrame(rows)}


FINDINGS = named("effects", parts, who_gains, coverage)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
