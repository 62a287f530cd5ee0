"""From a user's table as they gave it, to the rows of it that an agent may see."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fairgym.core.checks import Ints
from fairgym.core.fingerprint import fingerprint, left_out
from fairgym.core.originals import NOBODY, Originals

MOST_SAMPLED_CELLS = 1_000_000  # beside the rows that are needed. Each run is sent them.


@dataclass(frozen=True, eq=False)
class Sample:
    """`originals` has the sensitive columns too, so no agent may be handed it as it is."""

    originals: Originals
    z: Ints
    by_group: pd.DataFrame  # row z has the sensitive values of someone in group z

    def blind(self) -> Originals:
        whole = self.originals
        columns = whole.columns.drop(columns=list(whole.sensitive))
        return replace(whole, columns=columns, x=whole.x.copy(), outcomes=dict(whole.outcomes))

    def visible(self, blind_x: Ints, group: Ints) -> Originals:
        """For contexts that are these pairs. One with no row borrows another group's features."""
        whole = self.originals
        places = np.full((max(blind_x.max(), whole.x.max()) + 1, len(self.by_group)), NOBODY)
        places[blind_x, group] = np.arange(len(group))
        x = np.where(whole.x == NOBODY, NOBODY, places[whole.x, self.z])

        empty = np.setdiff1d(np.arange(len(group)), x)
        lenders = np.searchsorted(whole.x, blind_x[empty])
        borrowed = whole.columns.iloc[lenders].reset_index(drop=True)
        for name, values in self.by_group.items():
            borrowed[name] = values.iloc[group[empty]].reset_index(drop=True)
        parts = [whole.columns, borrowed] if len(empty) else [whole.columns]
        columns = pd.concat(parts, ignore_index=True)
        return replace(whole, columns=columns, x=np.append(x, empty), outcomes=dict(whole.outcomes))


@dataclass(frozen=True, eq=False)
class GivenTable:
    """Person i is row `rows[i]` of `columns`. The other fields are as in `Originals`."""

    columns: pd.DataFrame
    rows: Ints
    sensitive: tuple[str, ...]
    outcomes: dict[str, int]
    decimal: str | None
    _last: dict[str, Sample] = left_out("a cache", default_factory=dict, init=False)

    def sample(self, x: Ints, z: Ints, needed: Ints) -> Sample:
        """The `needed` people, and a fixed sample of the others. `x` and `z` are everyone's."""
        key = fingerprint((x, needed))
        if key not in self._last:  # A log's many fillings ask for the same one.
            self._last.clear()
            self._last[key] = self._sample(x, z, needed)
        return self._last[key]

    def _sample(self, x: Ints, z: Ints, needed: Ints) -> Sample:
        others = np.random.default_rng(0).permutation(len(x))
        people = np.union1d(needed, others[: MOST_SAMPLED_CELLS // self.columns.shape[1]])
        columns = self.columns.iloc[self.rows[people]]
        # By content, since the order of a file that is sorted by outcome would give that away.
        features = columns.drop(columns=list(self.sensitive))
        content = pd.util.hash_pandas_object(features, index=False).to_numpy()
        order = np.lexsort((content, x[people]))
        people = people[order]
        originals = Originals(
            columns=columns.iloc[order].reset_index(drop=True),
            x=x[people],
            sensitive=self.sensitive,
            outcomes=self.outcomes,
            decimal=self.decimal,
        )
        members = np.unique(z, return_index=True)[1]
        by_group = self.columns[list(self.sensitive)].iloc[self.rows[members]]
        return Sample(originals, z[people], by_group.reset_index(drop=True))
