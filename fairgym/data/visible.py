"""The same people, with the group as a part of the context."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional
from fairgym.data.holdout import count
from fairgym.data.population import Fitted, Known, LazyFit, Population, Split, Visible


@lru_cache(maxsize=4)  # Copies of an environment share a wide table's population, and so this.
def with_groups_visible(blind: Population) -> Population:
    """Its contexts are the pairs (x, z) that can occur, so the truth is only renumbered."""
    shape = n_x, n_y, n_z = blind.truth.shape
    occurs = (blind.truth.sum(axis=1) > 0) | (blind.pool is not None)  # A pool can reach any.
    if blind.models is not None:
        occurs |= blind.models.sum(axis=(0, 2)) > 0
    people, log = blind.people, blind.log
    if (arriving := log.arriving.cells if log else people) is not None:
        own_x, _, own_z = np.unravel_index(arriving, shape)
        occurs[own_x, own_z] = True
    x, z = np.nonzero(occurs)
    checks.size(len(x), n_y, n_z, 1 if blind.models is None else len(blind.models))
    place = (occurs.cumsum() - 1).reshape(n_x, n_z)

    def renumbered(cells: Ints) -> Ints:
        own_x, own_y, own_z = np.unravel_index(cells, shape)
        return np.asarray((place[own_x, own_z] * n_y + own_y) * n_z + own_z)

    people = None if people is None else renumbered(people)
    if log:
        first, scored = (
            part._replace(cells=renumbered(part.cells)) for part in (log.arriving, log.scored)
        )
        log = log._replace(arriving=first, scored=scored)

    name = "group"
    while name in blind.contexts:
        name += "_"
    contexts = blind.contexts.iloc[x].reset_index(drop=True)
    contexts[name] = pd.Series([blind.groups[each] for each in z])
    visible, one_hot, origin = Visible(x, z), np.eye(n_z, dtype=np.float32), blind.origin
    if isinstance(origin, Known) and origin.models is not None:
        origin = origin._replace(models=visible.renumbered(origin.models))
    elif isinstance(origin, Split) and blind.people is not None:
        if unreached := origin.unreached:
            unreached = unreached._replace(
                features=np.hstack([unreached.features, one_hot[unreached.z]])
            )
        fit = LazyFit(partial(_fit, origin, blind.people, blind.weights, visible))
        origin = Split(origin.holdout, fit, unreached)
    encoded = None if blind.encoded is None else np.hstack([blind.encoded[x], one_hot[z]])
    truth = visible.renumbered(blind.truth)
    amounts = None if blind.quantities is None else blind.quantities.iloc[x].reset_index(drop=True)
    return replace(
        blind,
        contexts=contexts,
        truth=truth,
        origin=origin,
        people=people,
        encoded=encoded,
        visible=visible,
        log=log,
        quantities=amounts,
    )


def _fit(blind: Split, arriving: Ints, weights: Floats | None, visible: Visible) -> Fitted:
    """P(y|x,z) is the fit's, and P(x,z) that of the rows in play, as P(x) was."""
    fitted, shape = blind.fit(), blind.holdout.shape
    in_play = (count(arriving, shape, weights) + blind.holdout.counts()).sum(axis=1)
    # Where the fit rules a pair out, its P(y|x) stands in.
    p_xy = np.broadcast_to(fitted.joint.sum(axis=2, keepdims=True), shape)
    joint = visible.renumbered(fitted.joint) + 1e-12 * visible.renumbered(p_xy)
    mass = (in_play / in_play.sum())[visible.blind, visible.group, None, None]
    return Fitted(conditional(joint, (1, 2)) * mass, fitted.models)
