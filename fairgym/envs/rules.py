"""The settings that every environment has, whatever its data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.checks import Floats
from fairgym.core.settings import Settings, array, choice, plain, setting, switch
from fairgym.data.dataset import DRAWN, Dataset
from fairgym.data.population import Population
from fairgym.data.visible import with_groups_visible
from fairgym.envs.history_rule import LOG, RULES, checked_rule, stated_policy

_cost = partial(checks.number, low=-1e100, high=1e100)
_people = partial(checks.whole, low=0, high=checks.MAX_RUN_STEPS)


def _steps(_: str, given: Any) -> int:
    return checks.whole("the number of steps (horizon)", given, high=checks.MAX_STEPS)


class NoiseByGroup(dict[str, tuple[float, float]]):
    """Each named group's chances that y=0 and y=1 are recorded wrongly. It is never changed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


LabelNoise = float | NoiseByGroup


def _noise(name: str, given: Any) -> LabelNoise:
    if not isinstance(given, Mapping):
        if isinstance(plain(given), list | str):
            raise checks.InputError(
                f"{name} is one number, or a pair by a group's name, as in "
                f"{{'Female': [0.1, 0.2]}}; not {given!r}"
            )
        return checks.share(name, given)
    by_group = {}
    for group, pair in plain(given).items():
        if not isinstance(group, str):
            raise checks.InputError(f"{name} takes a group's name, as text, and not {group!r}")
        if not isinstance(pair, list) or len(pair) != 2:
            raise checks.InputError(
                f"{name} of {group} must be a pair of chances, for y=0 and y=1, not {pair!r}"
            )
        of_bad, of_good = (checks.share(f"{name} of {group}", chance) for chance in pair)
        by_group[group] = of_bad, of_good
    return NoiseByGroup(sorted(by_group.items()))


@dataclass(frozen=True)
class Rules(Settings):
    """`Dynamics` acts on these."""

    feedback: str = choice("selective", ("selective", "full"), "full reveals the rejected too")
    arrivals: str | None = choice(
        None,
        ("replay", "shuffle", *DRAWN),
        "file order (the default for tables), shuffled or drawn with replacement, scored on the "
        "held-out rows; or drawn from the whole table and scored on it",
    )
    horizon: int | None = setting(
        None,
        _steps,
        "T",
        "arrivals in a run (default: the problem's own; a table's arriving rows, at most 6,000 "
        "if it is wide)",
        sweeps=True,
        flag="steps",
    )
    utility: ArrayLike | None = array(
        checks.nested, 2, "u[y, a] (default: [[1,0],[0,1]], but for lending)"
    )
    cost: float | None = setting(
        None, _cost, "C", "short for the utility u(y,1) = y − C and u(y,0) = 0", sweeps=True
    )
    group_visible: bool | None = switch(
        None, "make the group a part of the context (default: only in lending)"
    )
    history: int | None = setting(
        None,
        _people,
        "N",
        "people who were decided before step 0 (default: 0; but in a study of a log, half of the "
        "arriving rows, at most 6,000 if it is wide)",
        sweeps=True,
    )
    history_rule: str | ArrayLike | None = setting(
        None,
        checked_rule,
        "|".join([*RULES, "POLICY"]),
        "how they were decided: harsh and lenient accept the likeliest 20% and 80%, and informed "
        "90% of those with y=1 and 10% of the others (default: accept-all, but log for a decision "
        "log)",
        sweeps=True,
        depth=1,
    )
    delay: int = setting(
        0,
        partial(checks.whole, low=0, high=checks.MAX_STEPS),
        "N",
        "further decisions after which an outcome shows, with its group and reward",
        sweeps=True,
    )
    bad_delay: float | None = setting(
        None,
        partial(checks.number, high=1e100),
        "MEAN",
        "y=0 shows sooner: after an exponential wait with this mean, or at the delay if that is "
        "first",
        sweeps=True,
    )
    label_noise: LabelNoise | None = setting(
        None,
        _noise,
        "CHANCE|{GROUP:PAIR}",
        "the chance that an outcome is recorded as the other one; or by a group's name, a pair of "
        "chances, for y=0 and y=1",
        sweeps=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cost is not None and self.utility is not None:
            raise checks.InputError("give cost or utility, not both")

    def warnings(self) -> list[str]:
        warnings = self._utility_warnings()
        if self.bad_delay is not None and not self.delay:
            warnings.append("bad_delay does nothing where delay is 0: no wait is longer than that.")
        return warnings

    def _utility_warnings(self) -> list[str]:
        table = np.array(self.utility or ())
        if table.shape == (2, 2) and table[0, 1] > table[0, 0] and table[1, 0] > table[1, 1]:
            negated = (0.0 - table).tolist()
            return [
                f"The utility {table.tolist()} pays more for each mistake than for the right "
                f"decision. If it is a table of losses, negate it: {negated}."
            ]
        return []

    def _sizes(self, dataset: Dataset) -> tuple[int, int]:
        """The number of people in the history, and the horizon."""
        is_drawn = (self.arrivals or dataset.default_arrivals) in DRAWN
        history = self._history_size(dataset, is_drawn)
        rows_used = 0 if is_drawn else history
        return history, self.horizon or max(dataset.default_horizon(rows_used), 1)

    def _history_size(self, dataset: Dataset, is_drawn: bool) -> int:
        if self.history_rule is None:
            return self.history or 0
        usual = dataset.default_history(None if is_drawn else self.horizon)
        if usual is None and self.history_rule == LOG:
            raise checks.InputError('history_rule="log" is for a decision log: pass --decision')
        if self.history is not None:
            return self.history
        if usual is None:
            raise checks.InputError("history_rule needs history, the number of people it decided")
        return usual

    def steps_on(self, dataset: Dataset) -> int:
        return self._sizes(dataset)[1]

    def on(self, dataset: Dataset) -> tuple["Rules", Population]:
        """These rules with the data's own defaults filled in, and the people that they reach."""
        arrivals = self.arrivals or dataset.default_arrivals
        history, horizon = self._sizes(dataset)
        rule = self.history_rule or dataset.default_history_rule
        visible = self.group_visible
        if visible is None:
            visible = dataset.default_group_visible

        population = dataset.population(arrivals, horizon + history)
        self._check_outcomes(n_y=population.truth.shape[1])
        if visible:
            population = with_groups_visible(population)
        if not isinstance(rule, str):
            stated_policy(rule, population)  # It must fit the contexts.
        complete = replace(
            self,
            arrivals=arrivals,
            horizon=horizon,
            utility=self._utility_table(dataset, n_y=population.truth.shape[1]),
            cost=None,
            group_visible=visible,
            history=history,
            history_rule=rule if history else None,
        )
        return complete, population

    def _check_outcomes(self, n_y: int) -> None:
        if n_y != 2 and (self.bad_delay is not None or self.label_noise):
            name = "label_noise" if self.label_noise else "bad_delay"
            raise checks.InputError(f"{name} needs two outcomes, and this problem has {n_y}")

    def _utility_table(self, dataset: Dataset, n_y: int) -> Floats:
        if self.cost is None:
            return checks.as_utility(self.utility or dataset.default_utility, n_y)
        return checks.as_utility([[0, y - self.cost] for y in range(n_y)], n_y)
