"""What runs on a decision log say of the gaps between groups, once the study's odds are known.

A run stores its sums at any odds, so it is the same run whichever others the study tries.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fairgym.data.log.gaps import GroupRates, OddsRange
from fairgym.data.log.table import odds_range
from fairgym.data.log_rates import GroupSums, ImpliedOdds, Swaps
from fairgym.store.records import LogChecks

GAP_OUTCOMES = {"tpr_gap": 1, "fpr_gap": 0}
_ODDS_IN_LABEL = re.compile(r", refused_odds=(\d+\.?\d*(?:e[-+]\d+)?)(?=,|$)")


class PolicyOnLog(NamedTuple):
    """A run's last policy, on the scored rows."""

    sums: GroupSums
    swaps: Swaps


class WholeLog(NamedTuple):
    """A log's own decisions, on all its rows."""

    sums: GroupSums
    implied: list[ImpliedOdds]
    odds: OddsRange


def without_odds(setting: str) -> str:
    """The name that a log's settings share."""
    return _ODDS_IN_LABEL.sub("", setting)


def swept_odds(settings: Iterable[str]) -> dict[str, list[float]]:
    """For each of a study's settings, the odds that it tries there, finished or not."""
    by_log: dict[str, list[float]] = {}
    by_setting = {}
    for setting in dict.fromkeys(settings):
        by_setting[setting] = by_log.setdefault(without_odds(setting), [])
        by_setting[setting] += map(float, _ODDS_IN_LABEL.findall(setting))
    return by_setting


def policy_on_log(log: LogChecks | None) -> PolicyOnLog | None:
    """None if the run is on no log, or its release did not store this."""
    if log is None or log.sums is None or log.swaps is None:
        return None
    return PolicyOnLog(GroupSums.read(log.sums), Swaps(**log.swaps))


def whole_log(logs: Iterable[LogChecks | None], swept: Sequence[float]) -> WholeLog | None:
    """From the first of these runs that is the log's own."""
    for log in logs:
        if log is not None and log.whole is not None:
            return WholeLog(
                sums=GroupSums.read(log.whole),
                implied=[ImpliedOdds(**estimate) for estimate in log.implied],
                odds=odds_range([*swept, log.refused_odds]),
            )
    return None


def range_columns(log: LogChecks | None, swept: Sequence[float]) -> dict[str, float]:
    """A run's `LOG_RANGES`, if it has them."""
    policy = policy_on_log(log)
    if log is None or policy is None:
        return {}
    odds = odds_range([*swept, log.refused_odds])
    columns = {}
    for name, y in GAP_OUTCOMES.items():
        rates = GroupRates(policy.sums, y, odds)
        columns[f"{name}_least"], columns[f"{name}_most"] = rates.gap()
        columns[f"{name}_best"], columns[f"{name}_worst"] = rates.gap_bounds()
    columns["utility_over_log_worst"] = policy.swaps.worst
    columns["utility_over_log_best"] = policy.swaps.best
    return columns
