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
from fairgym.data.account import Account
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
    account: Account | None = left_out("no run is handed it", default=None)  # of a table
    caps: tuple[tuple[str, float], ...] = ()  # features whose top value means that or more
    given: GivenTable | None = left_out("runs get a sample of it, which counts", default=None)
    default_utility: ArrayLike | None = None
    weights: Floats | None = None  # of a table's rows, with a mean of 1
    default_group_visible = False
    default_history_rule = "accept-all"

    @property
    def default_arrivals(self) -> str:
        return "replay" if self.weights is None else "resample"

    @property
    def frequencies(self) -> str:
        return "plain frequencies" if self.weights is None else "weighted frequencies"

    def warnings_for(self, arrivals: str) -> list[str]:
        if self.weights is None or arrivals in DRAWN:
            return list(self.warnings)
        unweighted = (
            f"With {arrivals} arrivals, agents meet the unweighted sample, each row once, but are "
            "scored on the weighted truth. To draw people by their weights, pass --arrivals "
            "resample."
        )
        return [*self.warnings, unweighted]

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

    def references(self, group_visible: bool) -> tuple[str, ...]:
        """The names of agents that every study of this data gains."""
        return ()

    def outline(self) -> list[str]:
        return []

    def description(self) -> str:
        ways = {"replay": "replay, shuffle or resample", "iid": "iid"}
        lines = []
        if self.account is not None:
            lines += [self.account.summary(), *(f"  {line}" for line in self.account.lines())]
        lines += [*self.notes, *self.outline()]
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
        return Population(
            self.contexts, self.groups, truth, origin, people, quantities=self.quantities
        )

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

    @property
    def default_arrivals(self) -> str:
        return "iid"

    def default_horizon(self, used: int = 0) -> int:
        return self.horizon

    def population(self, arrivals: str, horizon: int) -> Population:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(_REPLAY_STREAM,)))
        people = None if arrivals == "iid" else draw_people(np.cumsum(self.joint), horizon, rng)
        return self.populated(self.joint, Known(self.models), people)

    def statement(self, arrivals: str) -> list[str]:
        return ["Policies are scored on the joint that people are drawn from.", EXACT_ORACLE]

    def outline(self) -> list[str]:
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


def table_outline(
    y: Ints, z: Ints, groups: tuple[str, ...], split: int, contexts: str, weights: Floats | None
) -> list[str]:
    """Rates are weighted, and counts are of rows."""
    sizes = np.bincount(z)
    rates = np.bincount(z, y if weights is None else y * weights) / np.bincount(z, weights)
    by_group = [
        f"  {name}: {size:,} rows, {rate:.1%} favourable"
        for name, size, rate in zip(groups[:MOST_LISTED], sizes, rates, strict=False)
    ]
    if len(groups) > MOST_LISTED:
        by_group.append(f"  and {len(groups) - MOST_LISTED:,} more")
    weighted = "" if weights is None else f" weighted, and {y.mean():.1%} of the rows"
    return [
        f"Split: the first {split:,} rows arrive, the last {len(y) - split:,} are held out",
        f"Favourable rate: {np.average(y, weights=weights):.1%}{weighted}; {y[:split].sum():,} of "
        f"{split:,} arriving, {y[split:].sum():,} of {len(y) - split:,} held out",
        f"Contexts: {contexts}",
        f"Groups: {len(groups):,}",
        *by_group,
    ]
