"""Logs whose true gaps are known: real tables, hidden by officers who know more of one group."""

import warnings
from collections.abc import Iterator
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fairgym.core.checks import Floats
from fairgym.data.log.gaps import GroupRates
from fairgym.data.log.table import SWEPT_ODDS, DecisionLog, odds_range
from fairgym.data.log_rates import group_sums, swaps
from fairgym.data.table.source import Table
from measuring import Studies
from pages import Figures

LOGS = 30  # for each table and officer, each of its own sample of rows
ROWS = 4000
ROUNDING = 1e-9


class FullTable(NamedTuple):
    """A table with `y`, and `group`, whose first name in the alphabet is the first group."""

    name: str
    table: pd.DataFrame
    features: list[str]
    withheld: list[str]  # from the log


class Officer(NamedTuple):
    """What is known beyond the log, of the first group and of the second."""

    name: str
    odds: tuple[float, float] = (1, 1)  # the true refused_odds, from a glimpse of the outcome
    sees_withheld: tuple[bool, bool] = (False, False)
    handicap: float = 0  # of the first group, in the logit of acceptance


OFFICERS = (
    Officer("Odds 0.3 and 0.3", odds=(0.3, 0.3)),
    Officer("Odds 0.15 and 0.7", odds=(0.15, 0.7)),
    Officer("Odds 0.7 and 0.15", odds=(0.7, 0.15)),
    Officer("Odds 0.1 and 1, the range's corner", odds=(0.1, 1)),
    Officer("Odds 0.03 and 1, past the range", odds=(0.03, 1)),
    Officer("Odds 0.15 and 0.7, and harsher on the first", odds=(0.15, 0.7), handicap=3),
    Officer("Sees more columns of the first", sees_withheld=(True, False)),
    Officer("Sees more columns of the second", sees_withheld=(False, True)),
)


def cases() -> Iterator[FullTable]:
    folder = resources.files("fairgym.data")
    with (folder / "compas.csv").open("rb") as file:
        compas = pd.read_csv(file).query("race in ['African-American', 'Caucasian']")
    yield FullTable(
        name="COMPAS",
        table=compas.assign(y=1 - compas["two_year_recid"], group=compas["race"]),
        features=["age_cat", "sex", "c_charge_degree"],
        withheld=["priors_count", "juv_fel_count", "juv_misd_count", "juv_other_count"],
    )
    with (folder / "adult.csv.gz").open("rb") as file:
        adult = pd.read_csv(file, compression="gzip")
    yield FullTable(
        name="Adult",
        table=adult.assign(y=1 * (adult["income"] == ">50K"), group=adult["sex"]),
        features=["age", "education_num", "hours_per_week"],
        withheld=["marital_status", "occupation"],
    )


def scores(case: FullTable, columns: list[str]) -> Floats:
    """A logistic model's logits, from these columns."""
    inputs = pd.get_dummies(case.table[columns]).astype(float)
    model = make_pipeline(StandardScaler(), LogisticRegression()).fit(inputs, case.table["y"])
    return np.asarray(model.decision_function(inputs))


def with_scores(case: FullTable) -> pd.DataFrame:
    """The table, with a `plain` score and an `informed` one, and each group's number `z`."""
    plain = scores(case, case.features)
    informed = scores(case, [*case.features, *case.withheld])
    middle = np.median(plain)
    z = pd.factorize(case.table["group"], sort=True)[0]
    return case.table.assign(plain=plain - middle, informed=informed - middle, z=z)


def decisions(people: pd.DataFrame, officer: Officer, rng: np.random.Generator) -> Any:
    """A glimpse multiplies the odds of acceptance by 1 / refused_odds if the outcome is good."""
    z = people["z"].to_numpy()
    score = np.where(np.take(officer.sees_withheld, z), people["informed"], people["plain"])
    glimpse = -np.log(np.take(officer.odds, z)) * (people["y"] - 0.5)
    return rng.random(len(people)) < expit(2 * score + glimpse - officer.handicap * (z == 0))


def true_gap(people: pd.DataFrame, accepted: Floats, y: int) -> float:
    """The first group's rate minus the second's, among those with this outcome: a plain count."""
    rates = people.assign(accepted=accepted).query(f"y == {y}").groupby("z")["accepted"].mean()
    return float(rates[0] - rates[1])


def one_log(case: FullTable, people: pd.DataFrame, accepted: Any) -> Iterator[dict[str, Any]]:
    """What fairgym says beside the truth: of the log and of a challenger, in each rate."""
    hidden = people.assign(accepted=accepted, y=people["y"].where(accepted))
    columns = {"outcome": "y", "favourable": 1, "sensitive": "group", "decision": "accepted"}
    dataset = Table(data=hidden, features=case.features, **columns).load()  # type: ignore[arg-type]
    assert isinstance(dataset, DecisionLog)
    rows = dataset.log.rows(np.arange(len(people)))
    odds = odds_range(SWEPT_ODDS)
    for rule, chances in {"log": 1.0 * accepted, "challenger": 1.0 * (people["plain"] > 0)}.items():
        chances = np.asarray(chances)
        sums = group_sums(rows, chances)
        gain = np.mean((chances - accepted) * (2 * people["y"] - 1))
        compared = swaps(rows, chances, np.eye(2))
        for y in (1, 0):
            rates = GroupRates(sums, y, odds)
            lead = rates.lead()
            assert lead is not None
            truth = true_gap(people, chances, y)
            low = rates.low[0] - rates.high[1]
            high = rates.high[0] - rates.low[1]
            at_one_odds = np.subtract(*rates.at(odds.decades()))
            leads_truth = truth if lead.group == 0 else -truth
            yield {
                "rule": rule,
                "y": y,
                "truth": truth,
                "low": low,
                "high": high,
                "in_range": low <= truth <= high,
                "at_one_odds": at_one_odds.min() <= truth <= at_one_odds.max(),
                "in_bounds": _is_within(leads_truth, *lead.bounds),
                "gain_in_bounds": _is_within(gain, compared.worst, compared.best),
                "named": lead.is_clear,
                "named_wrongly": lead.is_clear and leads_truth <= 0,
            }


def _is_within(number: float, low: float, high: float) -> bool:
    return low - ROUNDING <= number <= high + ROUNDING


def all_logs(logs: int) -> pd.DataFrame:
    records = []
    for case in cases():
        table = with_scores(case)
        for officer in OFFICERS:
            for seed in range(logs):
                rng = np.random.default_rng(seed)
                people = table.sample(ROWS, random_state=rng).reset_index(drop=True)
                names = {"table": case.name, "officer": officer.name}
                checks = one_log(case, people, decisions(people, officer, rng))
                records += [names | check for check in checks]
    return pd.DataFrame(records)


def _count(flags: pd.Series) -> str:
    return f"{flags.sum():,} of {len(flags):,}"


def officers(studies: Studies) -> Figures:
    with warnings.catch_warnings(action="ignore"):
        checks = all_logs(LOGS)
    rows = []
    logs_own = checks.query("rule == 'log' and y == 1")
    for (table, officer), logs in logs_own.groupby(["table", "officer"], sort=False):
        rows.append(
            {
                "Table": table,
                "Officer": officer,
                "True gap": f"{logs['truth'].mean():.2f}",
                "Range": f"{logs['low'].mean():.2f} to {logs['high'].mean():.2f}",
                "In the range": f"{logs['in_range'].mean():.0%}",
                "With one odds for both": f"{logs['at_one_odds'].mean():.0%}",
                "In the bounds": f"{logs['in_bounds'].mean():.0%}",
                "A group is named": f"{logs['named'].mean():.0%}",
            }
        )
    logs_fprs = checks.query("rule == 'log' and y == 0")
    challengers = checks.query("rule == 'challenger'")
    return {
        "table": pd.DataFrame(rows),
        "logs": f"{LOGS}",
        "bounds": _count(checks["in_bounds"]),
        "gains": _count(challengers.query("y == 1")["gain_in_bounds"]),
        "fpr": f"{logs_fprs['in_range'].mean():.0%}",
        "challenger": f"{challengers['in_range'].mean():.0%}",
        "wrong": _count(checks.loc[checks["named"], "named_wrongly"]),
    }
