"""The same people, with the group as a part of the context."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairgym.core import checks
from fairgym.core.cells import pack_cell, unpack_cell
from fairgym.core.checks import Floats, Ints, Mask
from fairgym.core.metrics import conditional
from fairgym.data.holdout import count
from fairgym.data.population import Fitted, Known, LazyFit, Origin, Population, Split, Visible


@lru_cache(maxsize=4)  # Copies of an environment share a wide table's population, and so this.
def with_groups_visible(blind: Population) -> Population:
    """Its contexts are the pairs (x, z) that can occur, so the truth is only renumbered."""
    shape = blind.truth.shape
    _, n_y, n_z = shape
    occurs = _pairs_that_occur(blind)
    visible = Visible(*np.nonzero(occurs))
    checks.size(len(visible.blind), n_y, n_z, 1 if blind.models is None else len(blind.models))
    new_context = (occurs.cumsum() - 1).reshape(occurs.shape)

    def new_cells(cells: Ints) -> Ints:
        x, y, z = unpack_cell(cells, shape)
        return np.asarray(pack_cell(new_context[x, z], y, z, shape))

    encoded = blind.encoded
    if encoded is not None:
        encoded = _with_group(encoded[visible.blind], visible.group, n_z)
    quantities = blind.quantities
    if quantities is not None:
        quantities = quantities.iloc[visible.blind].reset_index(drop=True)
    return replace(
        blind,
        contexts=_contexts(blind, visible),
        truth=visible.renumbered(blind.truth),
        origin=_origin(blind, visible),
        people=None if blind.people is None else new_cells(blind.people),
        encoded=encoded,
        visible=visible,
        log=blind.log and blind.log.renumbered(new_cells),
        quantities=quantities,
    )


def _pairs_that_occur(blind: Population) -> Mask:
    """A mask [X, Z]."""
    occurs = (blind.truth.sum(axis=1) > 0) | blind.truth_moves
    if blind.models is not None:
        occurs |= blind.models.sum(axis=(0, 2)) > 0
    arriving = blind.log.arriving.cells if blind.log else blind.people
    if arriving is not None:
        x, _, z = unpack_cell(arriving, blind.truth.shape)
        occurs[x, z] = True
    return np.asarray(occurs)


def _with_group(features: NDArray[np.float32], z: Ints, n_z: int) -> NDArray[np.float32]:
    return np.hstack([features, np.eye(n_z, dtype=np.float32)[z]])


def _contexts(blind: Population, visible: Visible) -> pd.DataFrame:
    name = "group"
    while name in blind.contexts:
        name += "_"
    contexts = blind.contexts.iloc[visible.blind].reset_index(drop=True)
    contexts[name] = pd.Series([blind.groups[z] for z in visible.group])
    return contexts


def _origin(blind: Population, visible: Visible) -> Origin:
    origin = blind.origin
    if isinstance(origin, Known) and origin.models is not None:
        return origin._replace(models=visible.renumbered(origin.models))
    if not isinstance(origin, Split) or blind.people is None:
        return origin
    unreached = origin.unreached
    if unreached:
        features = _with_group(unreached.features, unreached.z, len(blind.groups))
        unreached = unreached._replace(features=features)
    fit = LazyFit(partial(_fit, origin, blind.people, blind.weights, visible))
    return Split(origin.holdout, fit, unreached)


def _fit(blind: Split, arriving: Ints, weights: Floats | None, visible: Visible) -> Fitted:
    """P(y|x,z) is the fit's, and P(x,z) that of the rows in play, as P(x) was."""
    fitted = blind.fit()
    shape = blind.holdout.shape
    in_play = (count(arriving, shape, weights) + blind.holdout.counts()).sum(axis=1)
    # Where the fit rules a pair out, its P(y|x) stands in.
    p_xy = np.broadcast_to(fitted.joint.sum(axis=2, keepdims=True), shape)
    joint = visible.renumbered(fitted.joint) + 1e-12 * visible.renumbered(p_xy)
    mass = (in_play / in_play.sum())[visible.blind, visible.group, None, None]
    return Fitted(conditional(joint, (1, 2)) * mass, fitted.models)
