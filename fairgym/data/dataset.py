"""Data as it is loaded: a table of people or a known joint, and what counts as its truth."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.fingerprint import fingerprint, left_out
from fairgym.core.settings import Settings, choice, seed
from fairgym.data.given import GivenTable
from fairgym.data.holdout import EXACT_ORACLE, TRUTHS
from fairgym.data.population import Known, Population, Split, WholeTable

MOST_LISTED = 100
DRAWN = ("resample", "iid")  # the arrivals that never run out of people
_REPLAY_STREAM = 101


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset(ABC):
    """`notes` say how a table was understood."""

    notes: tuple[str, ...] = left_out("no run is handed them", default=())
    warnings: tuple[str, ...] = left_out("no run is handed them", default=())
    caps: tuple[tuple[str, float], ...] = ()  # features whose top value means that or more
    given: GivenTable | None = left_out("runs get a sample of it, which counts", default=None)
    default_utility: ArrayLike | None = None
    default_arrivals, default_group_visible = "replay", False
    default_history_rule = "accept-all"

    @abstractmethod
    def default_horizon(self, used: int = 0) -> int:
        """With `used` of the arriving rows gone to a history."""

    @abstractmethod
    def population(self, arrivals: str, horizon: int) -> Population:
        """Enough for `horizon` arrivals, a history's included."""

    @abstractmethod
    def statement(self, arrivals: str) -> list[str]:
        """In sentences: what policies are scored on, and what the oracle is."""

    def digest(self) -> str:
        """A hash of every field that is not opted out."""
        return fingerprint(self)

    def default_history(self, horizon: int | None) -> int | None:
        """A log's usual one, if `horizon` of the arriving rows must be left. Others have none."""
        return None

    def account(self) -> list[str]:
        return []

    def description(self) -> str:
        ways = {"replay": "replay, shuffle or resample", "iid": "iid"}
        lines = [*self.notes, *self.account()]
        lines += [f"With {ways[way]} arrivals: {' '.join(self.statement(way))}" for way in ways]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(map(printable, lines))


class Source(Settings, ABC):
    """A kind of data, as a record of its settings. Its docstring is its environment's."""

    @abstractmethod
    def load(self) -> Dataset: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class TableSource(Source):
    split_seed: int | None = seed(None, "shuffle the rows before the last ones are held out")
    truth: str | None = choice(
        None,
        TRUTHS,
        "score on the held-out rows' plain frequencies, or on the paper's posterior mean of them "
        "(default: holdout, but smoothed for compas)",
    )

    def order(self, rows: int, must_shuffle: bool = False) -> Ints:
        if self.split_seed is None and not must_shuffle:
            return np.arange(rows)
        # Its own stream, or with split_seed="run" it would share one with the run's arrivals.
        stream = np.random.SeedSequence(self.split_seed or 0, spawn_key=(_REPLAY_STREAM + 1,))
        return np.random.default_rng(stream).permutation(rows)


@dataclass(frozen=True, eq=False)
class Coded(Dataset):
    contexts: pd.DataFrame
    groups: tuple[str, ...]
    n_y: int
    quantities: pd.DataFrame | None = field(default=None, kw_only=True)  # as in `Problem`

    def populated(
        self, truth: Floats, origin: Known | WholeTable | Split, people: Ints | None
    ) -> Population:
        parts = self.contexts, self.groups, truth, origin, people
        return Population(*parts, quantities=self.quantities)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.contexts), self.n_y, len(self.groups)


@dataclass(frozen=True, eq=False)
class Generated(Coded):
    """A known joint; `seed` fixes the people that any arrivals but "iid" go through."""

    joint: Floats
    models: Floats | None
    seed: int
    horizon: int = 1000
    default_arrivals = "iid"

    def default_horizon(self, used: int = 0) -> int:
        return self.horizon

    def population(self, arrivals: str, horizon: int) -> Population:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(_REPLAY_STREAM,)))
        people = None if arrivals == "iid" else draw_people(np.cumsum(self.joint), horizon, rng)
        return self.populated(self.joint, Known(self.models), people)

    def statement(self, arrivals: str) -> list[str]:
        return ["Policies are scored on the joint that people are drawn from.", EXACT_ORACLE]

    def account(self) -> list[str]:
        return ["A known joint of {:,} contexts, {:,} outcomes and {:,} groups".format(*self.shape)]


def printable(line: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in line)


def draw_people(cumulative: Floats, number: int, rng: np.random.Generator) -> Ints:
    return np.searchsorted(cumulative, rng.random(number) * cumulative[-1], "right")


def check_horizon(arrivals: str, horizon: int, arriving: int) -> None:
    if arrivals not in DRAWN and horizon > arriving:
        raise checks.InputError(
            f"{horizon:,} people is more than the {arriving:,} rows that {arrivals!r} arrivals go "
            "through. Take fewer steps or a shorter history, or 'resample' or 'iid' arrivals."
        )


def table_account(
    y: Ints, z: Ints, groups: tuple[str, ...], split: int, contexts: str
) -> list[str]:
    by_group = zip(groups[:MOST_LISTED], np.bincount(z), np.bincount(z, y), strict=False)
    return [
        f"Split: the first {split:,} rows arrive, the last {len(y) - split:,} are held out",
        f"Favourable rate: {y.mean():.1%}; {y[:split].sum():,} of {split:,} arriving, "
        f"{y[split:].sum():,} of {len(y) - split:,} held out",
        f"Contexts: {contexts}",
        f"Groups: {len(groups):,}",
        *(
            f"  {name}: {size:,} rows, {good / size:.1%} favourable"
            for name, size, good in by_group
        ),
        *([f"  and {len(groups) - MOST_LISTED:,} more"] if len(groups) > MOST_LISTED else []),
    ]
