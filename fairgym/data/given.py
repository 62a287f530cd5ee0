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
    """Some rows of a user's table as they gave it, with each row's group `z`.

    `originals` has the sensitive columns too, so no agent may be handed it as it is.
    """

    originals: Originals
    z: Ints
    by_group: pd.DataFrame  # row z has the sensitive values of someone in group z

    def blind(self) -> Originals:
        """A copy of the rows without their sensitive columns."""
        originals = self.originals
        columns = originals.columns.drop(columns=list(originals.sensitive))
        return replace(
            originals, columns=columns, x=originals.x.copy(), outcomes=dict(originals.outcomes)
        )

    def visible(self, blind_x: Ints, group: Ints) -> Originals:
        """A copy of the rows for contexts that include the group.

        Context i is the pair (`blind_x[i]`, `group[i]`). One that has no row borrows the features
        of someone in another group.
        """
        originals = self.originals
        n_blind = max(blind_x.max(), originals.x.max()) + 1
        context_of_pair = np.full((n_blind, len(self.by_group)), NOBODY)
        context_of_pair[blind_x, group] = np.arange(len(group))
        x = np.where(originals.x == NOBODY, NOBODY, context_of_pair[originals.x, self.z])

        rowless = np.setdiff1d(np.arange(len(group)), x)
        lenders = np.searchsorted(originals.x, blind_x[rowless])
        borrowed = originals.columns.iloc[lenders].reset_index(drop=True)
        for name, values in self.by_group.items():
            borrowed[name] = values.iloc[group[rowless]].reset_index(drop=True)
        parts = [originals.columns, borrowed] if len(rowless) else [originals.columns]
        columns = pd.concat(parts, ignore_index=True)
        return replace(
            originals, columns=columns, x=np.append(x, rowless), outcomes=dict(originals.outcomes)
        )


@dataclass(frozen=True, eq=False)
class GivenTable:
    """A user's table as they gave it.

    Person i is row `rows[i]` of `columns`. The other fields are as in `Originals`.
    """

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
        return Sample(originals=originals, z=z[people], by_group=by_group.reset_index(drop=True))
