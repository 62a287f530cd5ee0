"""People as integer codes, with the joint that counts as the truth."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional
from fairgym.core.settings import Settings

HOLDOUT_PRIOR = 0.5
MOST_LISTED = 100


@dataclass(frozen=True, eq=False)
class Dataset:
    """A table of people or a generating joint. A person is a cell: a flat index into [X, Y, Z]."""

    contexts: pd.DataFrame
    groups: tuple[str, ...]
    n_y: int
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # how a user's table was understood
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.contexts), self.n_y, len(self.groups)

    def _digest(self, *arrays: Floats | Ints | None) -> str:
        names = repr((self.shape, self.groups, self.contexts.to_csv(lineterminator="\n")))
        digest = hashlib.sha256(names.encode())
        for array in arrays:
            digest.update(b"|" if array is None else b"|" + array.tobytes())
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Rows(Dataset):
    """A table in file order: the first `n_arriving` rows arrive, and the rest are held out."""

    cells: Ints
    n_arriving: int
    default_arrivals = "replay"

    @property
    def default_horizon(self) -> int:
        return self.n_arriving

    def truth(self, arrivals: str) -> Floats:
        rows = self.cells if arrivals == "iid" else self.cells[self.n_arriving :]
        counts = (
            np.bincount(rows, minlength=int(np.prod(self.shape))).reshape(self.shape).astype(float)
        )
        if arrivals == "iid":
            return counts / len(rows)
        p_x = conditional(counts.sum(axis=(1, 2), keepdims=True) + HOLDOUT_PRIOR, 0)
        p_y = conditional(counts.sum(axis=2, keepdims=True) + HOLDOUT_PRIOR, 1)
        return p_x * p_y * conditional(counts + HOLDOUT_PRIOR, 2)

    def group_sizes(self) -> pd.Series:
        return pd.Series(np.bincount(self.cells % len(self.groups)), index=self.groups)

    def description(self) -> str:
        n, n_z = len(self.cells), len(self.groups)
        favourable = self.cells // n_z % 2
        sizes, good = self.group_sizes(), np.bincount(self.cells % n_z, favourable)
        groups = [
            f"  {name}: {size:,} rows, {count / size:.1%} favourable"
            for name, size, count in zip(self.groups, sizes, good, strict=True)
        ]
        lines = [
            *self.notes,
            f"Split: the first {self.n_arriving:,} rows arrive, the last {n - self.n_arriving:,} "
            "are held out",
            f"Favourable rate: {favourable.mean():.1%}",
            f"Contexts: {len(self.contexts):,}",
            f"Groups: {n_z:,}",
            *groups[:MOST_LISTED],
            *([f"  and {n_z - MOST_LISTED:,} more"] if n_z > MOST_LISTED else []),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)

    def digest(self) -> str:
        return self._digest(self.cells, np.array([self.n_arriving]))


@dataclass(frozen=True, eq=False)
class Generated(Dataset):
    """A known joint; `seed` fixes the people that "replay" and "shuffle" go through."""

    joint: Floats
    models: Floats | None
    seed: int
    default_arrivals, default_horizon = "iid", 1000

    def truth(self, arrivals: str) -> Floats:
        return self.joint.copy()

    def digest(self) -> str:
        return self._digest(self.joint, self.models, np.array([self.seed]))


class Source(Settings, ABC):
    """A kind of data, as a record of its settings. Its docstring is its environment's."""

    @abstractmethod
    def load(self) -> Rows | Generated: ...


def encode(features: pd.DataFrame, favourable: Ints, sensitive: pd.DataFrame, split: int) -> Rows:
    """Number the combinations that occur, in sorted order; categoricals sort by category."""
    x, contexts = _combinations(features)
    z, groups = _combinations(sensitive)
    checks.size(len(contexts), 2, len(groups))
    names = tuple(" / ".join(map(str, row)) for row in groups.itertuples(index=False))
    return Rows(contexts, names, 2, (x * 2 + favourable) * len(groups) + z, split)


def _combinations(columns: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    codes = np.zeros(len(columns), dtype=np.int64)
    for _, column in columns.items():
        level, levels = pd.factorize(column, sort=True)
        codes = pd.factorize(codes * len(levels) + level, sort=True)[0]
    example = np.empty(codes.max() + 1, dtype=np.int64)
    example[codes] = np.arange(len(codes))
    rows = columns.iloc[example]
    return codes, pd.DataFrame({name: column.tolist() for name, column in rows.items()})
