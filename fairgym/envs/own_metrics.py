"""A user's own metrics: functions of a policy and a joint, each of which becomes a column."""

import math
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from fairgym.core import checks
from fairgym.core.checks import Floats, InputError, Ints
from fairgym.data.world.calls import cause_of
from fairgym.envs.frozen import frozen
from fairgym.envs.metric_table import DIAGNOSTIC, LIMITED, TABLE

MetricFunction = Callable[[Floats, Floats], Any]
MOST_METRICS = 30
_NAME = re.compile(r"[^\W_][\w ./%()+-]{0,39}")
# The columns of any table that a metric goes into, beside those of `TABLE`.
_OTHER_COLUMNS = (
    *("setting", "agent", "lam", "seed", "episode", "outcomes"),
    *("t", "x", "action", "revealed", "y", "z", "true_y", "true_z", "propensity", "wait"),
    *("realised_utility", "realised_balance", "believed_balance", "believed_low", "believed_high"),
    *("file", "same_as_seed", "refused", "never_learns", "lock_out", "interval_held"),
    *("seeds", "missing_seeds", "partial", "distinct_runs"),
    *(f"{option}_held" for option in LIMITED),
    *("refused_odds", "filled_share", "utility_worst", "utility_best"),
)
_FAMILIES_OF_COLUMNS = re.compile(
    rf"({DIAGNOSTIC}|option_|utility_over_log_|[tf]pr_gap_).*|(share|mean_score|favourable_rate)_\d+"
)


class MetricError(InputError):
    """A metric raised, or gave no number."""

    step = 0


def as_number(given: Any) -> float | None:
    """From Python's, NumPy's or PyTorch's finite number. Anything else gives None."""
    if getattr(given, "ndim", None) == 0:
        given = given.item()
    if isinstance(given, str | bytes) or hasattr(given, "ndim"):
        return None
    try:
        number = float(given)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def with_finals(names: Iterable[str]) -> list[str]:
    """Their columns in a table of runs: each one's mean over the run, and over its last steps."""
    return [start + name for name in names for start in ("", "final_")]


def _columns_of(name: str) -> list[str]:
    """All that a metric of this name brings to a summary."""
    return [column + end for column in with_finals([name]) for end in ("", "_low", "_high")]


def check_names(names: Iterable[Any]) -> None:
    """Refuse a name that could not be a column, or whose columns would be another's."""
    taken = {column for metric in TABLE for column in _columns_of(metric.name)}
    taken |= {name + end for name in _OTHER_COLUMNS for end in ("", "_low", "_high")}
    for number, name in enumerate(names, 1):
        checks.whole("the number of metrics", number, high=MOST_METRICS)
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(
                "a metric's name starts with a letter or a digit, and has at most 40 of those, "
                f"spaces and _-./%()+; {name!r} will not do"
            )
        for column in _columns_of(name):
            if column in taken or _FAMILIES_OF_COLUMNS.fullmatch(column):
                raise InputError(f"the metric {name!r} clashes with the column {column}: rename it")
        taken.update(_columns_of(name))


def measure(name: str, function: MetricFunction, policy: Floats, joint: Floats) -> float:
    try:
        answer = function(policy, joint)
    except Exception as error:
        raise MetricError(f"the metric {name} raised {cause_of(error)}") from error
    number = as_number(answer)
    if number is None:
        raise MetricError(f"the metric {name} gave {reprlib.repr(answer)}, not a finite number")
    return number


class OwnMetrics:
    """Calls the functions when the policy or the joint has changed, on read-only copies."""

    def __init__(self, functions: Mapping[str, MetricFunction]) -> None:
        if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
            raise InputError("metrics must be functions of (policy, joint), by name")
        check_names(functions)
        self.functions = dict(functions)
        self._policy = np.empty(0)
        self._joint = np.empty(0)
        self._values: list[float] = []  # on those two

    def score(self, policies: Floats, truth: Floats, first_steps: Ints) -> dict[str, Floats]:
        """As `Scorer.score`. Each policy's first step is for an error to name."""
        if not self.functions:
            return {}
        table = np.full((len(policies), len(self.functions)), np.nan)
        for place in np.flatnonzero(~np.isnan(policies[:, 0])):
            joint = truth if truth.ndim == 3 else truth[place]
            try:
                table[place] = self._values_on(policies[place], joint)
            except MetricError as error:
                error.step = int(first_steps[place])
                raise
        return dict(zip(self.functions, table.T, strict=True))

    def _values_on(self, policy: Floats, joint: Floats) -> list[float]:
        is_same_joint = np.array_equal(joint, self._joint)
        if is_same_joint and np.array_equal(policy, self._policy):
            return self._values
        joint = self._joint if is_same_joint else frozen(joint)
        policy = frozen(policy)
        self._values = [measure(*named, policy, joint) for named in self.functions.items()]
        self._policy = policy
        self._joint = joint
        return self._values
