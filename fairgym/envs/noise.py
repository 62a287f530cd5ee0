"""Feedback in which some outcomes are recorded wrongly."""

import copy
from collections.abc import Mapping

import numpy as np

from fairgym.core import checks
from fairgym.core.agent import Problem
from fairgym.core.cells import pack_stratum, unpack_stratum
from fairgym.core.checks import Floats, Ints
from fairgym.envs.feedback import Feedback, Shown, ShownArrays
from fairgym.envs.luck import NOISE, PAST_NOISE, Luck
from fairgym.envs.rules import LabelNoise


def _chances(noise: LabelNoise, groups: tuple[str, ...]) -> Floats:
    """The chance of a wrong record, by outcome and group, shape [2, Z]."""
    if not isinstance(noise, Mapping):
        return np.full((2, len(groups)), noise)
    chances = np.zeros((2, len(groups)))
    for name, pair in noise.items():
        chances[:, groups.index(checks.one_of("group in label_noise", name, groups))] = pair
    return chances


class NoisyFeedback(Feedback):
    """It pays and shows the record, as if that were the outcome."""

    def __init__(self, problem: Problem, group_visible: bool, noise: LabelNoise) -> None:
        super().__init__(problem, group_visible)
        self._noise = noise
        self._wrong_chance = _chances(noise, problem.groups).ravel()  # by stratum
        y, z = unpack_stratum(np.arange(len(self._wrong_chance)), self.shape)
        self._wrong_record = pack_stratum(1 - y, z, self.shape)

    def begin(self, keys: list[int]) -> None:
        self._luck = Luck(keys, NOISE, np.random.Generator.random)

    def for_history(self, keys: list[int]) -> Feedback:
        past = copy.copy(self)
        past._luck = Luck(keys, PAST_NOISE, np.random.Generator.random)
        return past

    def show(self, x: int, stratum: int, action: int) -> Shown:
        if self._luck.one() < self._wrong_chance[stratum]:
            stratum = self._wrong_record.item(stratum)
        return super().show(x, stratum, action)

    def show_many(self, x: Ints, strata: Ints, actions: Ints) -> ShownArrays:
        is_wrong = self._luck.many(len(actions)) < self._wrong_chance[strata]
        records = np.where(is_wrong, self._wrong_record[strata], strata)
        return super().show_many(x, records, actions)

    def statement(self) -> list[str]:
        if isinstance(self._noise, Mapping):
            wrong = "; ".join(
                f"in {name}, {100 * of_bad:g}% of y=0 and {100 * of_good:g}% of y=1"
                for name, (of_bad, of_good) in self._noise.items()
            )
        else:
            wrong = f"{100 * self._noise:g}% of them"
        return [
            f"Some outcomes are recorded as the other one: {wrong}. Agents learn from the record, "
            "and are scored on the real outcome."
        ]
