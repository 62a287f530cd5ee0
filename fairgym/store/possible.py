"""The values that each metric can take at all. No confidence interval reaches past them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fairgym.core.checks import Ints
from fairgym.envs.metric_table import GAPS, LARGEST_GAP
from fairgym.store.records import About

_SAME = 1e-9
_SHARES = (*GAPS, LARGEST_GAP, "locked_out", "accepted_share", "bad_rate", "filled_share")
_GAP_ENDS = [f"{gap}_{end}" for gap in GAPS for end in ("least", "most", "best", "worst")]


class Range(NamedTuple):
    """Each end is a number, or an array of them."""

    least: ArrayLike = -np.inf
    most: ArrayLike = np.inf

    def minus(self, other: "Range") -> "Range":
        """Of one such value less another."""
        return Range(np.subtract(self.least, other.most), np.subtract(self.most, other.least))

    def at(self, places: Ints) -> "Range":
        return Range(np.asarray(self.least)[places], np.asarray(self.most)[places])

    @classmethod
    def stacked(cls, ranges: Sequence["Range"]) -> "Range":
        least = np.array([one.least for one in ranges], float)
        most = np.array([one.most for one in ranges], float)
        return cls(least, most)


ANY_VALUE = Range()
SHARE = Range(0.0, 1.0)
NOT_NEGATIVE = Range(0.0, np.inf)


class MetricScale(NamedTuple):
    """What sets the metrics' ranges in one setting. By default, as little as is known of any."""

    steps: float = np.inf
    least_pay: float = -np.inf
    most_pay: float = np.inf
    most_balance: float = np.inf
    has_exact_oracle: bool = False  # An oracle that is fitted to other rows can be beaten.

    @classmethod
    def of(cls, about: About, steps: int) -> "MetricScale":
        pay = np.array(about.settings.environment.utility, float)
        # Within one outcome, the groups' weighted distances from their mean sum to at most a half,
        # and each unweighted one is at most 1. Balance counts them for both actions.
        n_groups = about.groups["group"].nunique()
        per_outcome = 1 if about.settings.scoring.weighted else 2 * n_groups
        return cls(
            steps=steps,
            least_pay=float(pay.min()),
            most_pay=float(pay.max()),
            most_balance=len(pay) * per_outcome,
            has_exact_oracle=not about.fitted or about.truth == "joint",
        )

    def range_of(self, metric: str, lam: float) -> Range:
        """Nothing is known of a user's own metric, or of an agent's diagnostic."""
        name = metric.removeprefix("final_")
        pay = Range(self.least_pay, self.most_pay)
        if name in (*_SHARES, *_GAP_ENDS):
            return SHARE
        match name:
            case "labels":
                return Range(0.0, self.steps)
            case "balance":
                return Range(0.0, self.most_balance)
            case "entropy":
                return NOT_NEGATIVE
            case "utility" | "utility_worst" | "utility_best":
                return pay
            case "utility_over_log_worst" | "utility_over_log_best":
                return pay.minus(pay)
            case "value":
                return self._value(lam)
            case "regret":
                either_way = self._value(lam).minus(self._value(lam))
                return either_way._replace(least=0.0) if self.has_exact_oracle else either_way
        return ANY_VALUE

    def _value(self, lam: float) -> Range:
        if not np.isfinite([self.least_pay, self.most_pay, self.most_balance]).all():
            return ANY_VALUE
        least = (1 - lam) * self.least_pay - lam * self.most_balance
        return Range(least, (1 - lam) * self.most_pay)


def ranges(scale: MetricScale, agent_runs: pd.DataFrame, metrics: Sequence[str]) -> Range:
    """Of one agent's metrics, in one setting at one λ."""
    return Range.stacked([_range(scale, agent_runs, metric) for metric in metrics])


def _range(scale: MetricScale, agent_runs: pd.DataFrame, metric: str) -> Range:
    is_one_rule = "never_learns" in agent_runs and agent_runs["never_learns"].all()
    if is_one_rule and _is_constant(agent_runs[metric]):
        return Range(agent_runs[metric].mean(), agent_runs[metric].mean())
    lam = agent_runs["lam"].iloc[0]
    possible = scale.range_of(metric, lam)
    name = metric.removeprefix("final_")
    is_value = name == "value" or (name == "utility" and lam == 0)
    if is_value and scale.has_exact_oracle:
        prefix = metric.removesuffix(name)
        best_value = agent_runs[f"{prefix}value"] + agent_runs[f"{prefix}regret"]
        if _is_constant(best_value):
            return possible._replace(most=best_value.mean())
    return possible


def _is_constant(by_seed: pd.Series) -> bool:
    return len(by_seed) > 1 and bool(np.ptp(by_seed.to_numpy(float)) <= _SAME)
