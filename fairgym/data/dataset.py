"""Data as it is loaded: a table of people or a known joint, and what counts as its truth."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional
from fairgym.core.settings import Settings, seed
from fairgym.data.population import Population

HOLDOUT_PRIOR = 0.5
NOTABLE_SHIFT = 0.02
MOST_LISTED = 100
EXACT_ORACLE = "The oracle is the exact optimum on that joint."
_REPLAY_STREAM = 101


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset(ABC):
    notes: tuple[str, ...] = ()  # how a table was understood
    warnings: tuple[str, ...] = ()
    default_utility: ArrayLike | None = None
    default_arrivals, default_group_visible = "replay", False

    @abstractmethod
    def default_horizon(self, used: int = 0) -> int:
        """With `used` of the arriving rows gone to a history."""

    @abstractmethod
    def population(self, arrivals: str, horizon: int) -> Population:
        """Enough for `horizon` arrivals, a history's included."""

    @abstractmethod
    def statement(self, arrivals: str) -> list[str]:
        """In sentences: what policies are scored on, and what the oracle is."""

    @abstractmethod
    def digest(self) -> str:
        """A hash of all that can bear on a run."""

    def account(self) -> list[str]:
        return []

    def description(self) -> str:
        ways = {"replay": "replay or shuffle", "iid": "iid"}
        lines = [
            *self.notes,
            *self.account(),
            *(
                f"With {name} arrivals: {' '.join(self.statement(way))}"
                for way, name in ways.items()
            ),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return "\n".join(map(printable, lines))


class Source(Settings, ABC):
    """A kind of data, as a record of its settings. Its docstring is its environment's."""

    @abstractmethod
    def load(self) -> Dataset: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class TableSource(Source):
    split_seed: int | None = seed(None, "shuffle the rows before the last ones are held out")

    def order(self, rows: int) -> Ints:
        if self.split_seed is None:
            return np.arange(rows)
        # Its own stream, or with split_seed="run" it would share one with the run's arrivals.
        stream = np.random.SeedSequence(self.split_seed, spawn_key=(_REPLAY_STREAM + 1,))
        return np.random.default_rng(stream).permutation(rows)


@dataclass(frozen=True, eq=False)
class _Coded(Dataset):
    contexts: pd.DataFrame
    groups: tuple[str, ...]
    n_y: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.contexts), self.n_y, len(self.groups)

    def _digest(self, *arrays: Floats | Ints | None) -> str:
        return hashed((self.shape, self.groups, self.contexts.to_csv(lineterminator="\n")), *arrays)


@dataclass(frozen=True, eq=False)
class Rows(_Coded):
    """People as cells, in order: the first `n_arriving` arrive, and the rest are held out."""

    cells: Ints
    n_arriving: int

    def default_horizon(self, used: int = 0) -> int:
        return self.n_arriving - used

    def truth(self, arrivals: str) -> Floats:
        if arrivals == "iid":
            return count(self.cells, self.shape) / len(self.cells)
        counts = count(self.cells[self.n_arriving :], self.shape)
        p_x = conditional(counts.sum(axis=(1, 2), keepdims=True) + HOLDOUT_PRIOR, 0)
        p_y = conditional(counts.sum(axis=2, keepdims=True) + HOLDOUT_PRIOR, 1)
        return p_x * p_y * conditional(counts + HOLDOUT_PRIOR, 2)

    def population(self, arrivals: str, horizon: int) -> Population:
        check_horizon(arrivals, horizon, self.n_arriving)
        people = self.cells[: None if arrivals == "iid" else self.n_arriving]
        return Population(self.contexts, self.groups, self.truth(arrivals), people)

    def statement(self, arrivals: str) -> list[str]:
        if arrivals == "iid":
            scored = f"the plain frequencies of all {len(self.cells):,} rows"
            return [f"Policies are scored on {scored}.", EXACT_ORACLE]
        held_out = self.cells[self.n_arriving :]
        scored = f"the {len(held_out):,} held-out rows, smoothed by a prior of 1/2 as in the paper"
        both = np.array([count(held_out, self.shape) / len(held_out), self.truth(arrivals)])
        shares = {"the favourable rate": both[:, :, 1].sum(axis=(1, 2))}
        for name, pair in zip(self.groups, both.sum(axis=(1, 2)).T, strict=True):
            shares[f"the share of {name}"] = pair
        moved = [
            f"{name} from {plain:.1%} to {smooth:.1%}"
            for name, (plain, smooth) in sorted(shares.items(), key=lambda each: -np.ptp(each[1]))
            if abs(plain - smooth) > NOTABLE_SHIFT
        ]
        shift = [f"The smoothing moves {checks.listing(moved, 4)}."] if moved else []
        return [f"Policies are scored on {scored}.", EXACT_ORACLE, *shift]

    def account(self) -> list[str]:
        _, y, z = np.unravel_index(self.cells, self.shape)
        return table_account(y, z, self.groups, self.n_arriving, f"{len(self.contexts):,}")

    def digest(self) -> str:
        return self._digest(self.cells, np.array([self.n_arriving]))


@dataclass(frozen=True, eq=False)
class Generated(_Coded):
    """A known joint; `seed` fixes the people that "replay" and "shuffle" go through."""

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
        return Population(
            self.contexts, self.groups, self.joint, people, self.models, is_generated=True
        )

    def statement(self, arrivals: str) -> list[str]:
        return ["Policies are scored on the joint that people are drawn from.", EXACT_ORACLE]

    def account(self) -> list[str]:
        return ["A known joint of {:,} contexts, {:,} outcomes and {:,} groups".format(*self.shape)]

    def digest(self) -> str:
        return self._digest(self.joint, self.models, np.array([self.seed]))


def printable(line: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in line)


def hashed(names: object, *arrays: NDArray[Any] | None) -> str:
    digest = hashlib.sha256(repr(names).encode())
    for array in arrays:
        digest.update(b"|" if array is None else b"|" + array.tobytes())
    return digest.hexdigest()


def count(cells: Ints, shape: tuple[int, int, int]) -> Floats:
    return np.bincount(cells, minlength=int(np.prod(shape))).reshape(shape).astype(float)


def draw_people(cumulative: Floats, number: int, rng: np.random.Generator) -> Ints:
    return np.searchsorted(cumulative, rng.random(number) * cumulative[-1], "right")


def check_horizon(arrivals: str, horizon: int, arriving: int) -> None:
    if arrivals != "iid" and horizon > arriving:
        raise checks.InputError(
            f"{horizon:,} people is more than the {arriving:,} rows that {arrivals!r} arrivals go "
            "through. Take fewer steps or a shorter history, or 'iid' arrivals."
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
