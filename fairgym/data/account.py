"""The account of a user's table: all that was dropped, blanked, merged or guessed, and to whom."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Ints, listing

NOTABLE = 0.01  # of the rows, or of a group
MOST_GROUPS_NAMED = 6


class AccountEntry(NamedTuple):
    """One reason why rows were dropped or values changed, and whom it touches.

    Attributes:
        what: for dropped rows, why, as in "with no age"; else a clause, as in "age is 'NA', ...".
        by_group: the rows of each group that it touches; None for rows that are nobody's.
        advice: None if it is beyond doubt, or was asked for. It is then no warning.
        is_grave: whether it is a warning however few rows it touches.
    """

    what: str
    rows: int
    by_group: Ints | None
    is_dropped: bool = False
    advice: str | None = None
    is_grave: bool = False


@dataclass(frozen=True, eq=False)
class Account:
    """Everything that was done to a table's rows and values as it was read.

    Attributes:
        kept: the number of people who were not dropped.
        sizes: the number of people in each of the `groups`, before anyone was dropped.
    """

    kept: int
    groups: tuple[str, ...]
    sizes: Ints
    entries: tuple[AccountEntry, ...]
    counted_by: str | None = None  # the column that says how many people a row stands for

    def summary(self) -> str:
        drops = [f"{entry.rows:,} {entry.what}" for entry in self.entries if entry.is_dropped]
        counted = f" people, by {self.counted_by}," if self.counted_by else ""
        return f"Rows: {self.kept:,}{counted} kept; dropped: {', '.join(drops) or 'none'}"

    def lines(self) -> list[str]:
        """A sentence for each cause that touches anyone."""
        return [self._sentence(entry) for entry in self.entries if entry.by_group is not None]

    def warnings(self) -> list[str]:
        notable = [entry for entry in self.entries if entry.advice and self._is_notable(entry)]
        return [f"{self._sentence(entry)} {entry.advice}" for entry in notable]

    def _is_notable(self, entry: AccountEntry) -> bool:
        in_a_group = entry.by_group is not None and (entry.by_group > NOTABLE * self.sizes).any()
        return bool(entry.is_grave or entry.rows > NOTABLE * self.sizes.sum() or in_a_group)

    def _sentence(self, entry: AccountEntry) -> str:
        everyone = int(self.sizes.sum())
        if entry.by_group is None:
            return (
                f"Beside the {everyone:,} rows of data, {entry.rows:,} {entry.what} are set aside."
            )
        touched = np.flatnonzero(entry.by_group)
        shares = entry.by_group[touched] / self.sizes[touched]
        by_group = [
            f"{self.groups[z]} {entry.by_group[z]:,} of {self.sizes[z]:,}"
            for z in touched[np.argsort(-shares, kind="stable")]
        ]
        rows = f"{entry.rows:,} of {everyone:,} rows"
        share = f"{entry.rows / everyone:.1%}; {listing(by_group, MOST_GROUPS_NAMED)}"
        if entry.is_dropped:
            return f"{rows} ({share}) are dropped: those {entry.what}."
        return f"In {rows} ({share}), {entry.what}."
