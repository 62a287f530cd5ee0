"""The same people, with the group as a part of the context."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from fairgym.core import checks
from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import conditional
from fairgym.data.holdout import count
from fairgym.data.population import Fitted, LazyFit, Population


@lru_cache(maxsize=4)  # Copies of an environment share a wide table's population, and so this.
def with_groups_visible(blind: Population) -> Population:
    """Its contexts are the pairs (x, z) that can occur, so the truth is only renumbered."""
    shape = n_x, n_y, n_z = blind.truth.shape
    occurs = (blind.truth.sum(axis=1) > 0) | (blind.pool is not None)  # A pool can reach any.
    if blind.models is not None:
        occurs |= blind.models.sum(axis=(0, 2)) > 0
    people = blind.people
    if people is not None:
        own_x, own_y, own_z = np.unravel_index(people, shape)
        occurs[own_x, own_z] = True
    x, z = np.nonzero(occurs)
    checks.size(len(x), n_y, n_z, 1 if blind.models is None else len(blind.models))
    if people is not None:
        place = (occurs.cumsum() - 1).reshape(n_x, n_z)
        people = (place[own_x, own_z] * n_y + own_y) * n_z + own_z

    name = "group"
    while name in blind.contexts:
        name += "_"
    contexts = blind.contexts.iloc[x].reset_index(drop=True)
    contexts[name] = pd.Series([blind.groups[each] for each in z])
    one_hot, spare = np.eye(n_z, dtype=np.float32), blind.spare
    return replace(
        blind,
        contexts=contexts,
        truth=renumbered(blind.truth, x, z),
        people=people,
        models=None if blind.models is None else renumbered(blind.models, x, z),
        encoded=None if blind.encoded is None else np.hstack([blind.encoded[x], one_hot[z]]),
        spare=spare and spare._replace(features=np.hstack([spare.features, one_hot[spare.z]])),
        fit=blind.fit and LazyFit(partial(_fit, blind, x, z)),
        context_group=z,
        blind_context=x,
    )


def renumbered(joints: Floats, x: Ints, z: Ints) -> Floats:
    is_own = z[:, None] == np.arange(joints.shape[-1])
    return joints.take(x, axis=-3) * is_own[:, None]


def _fit(blind: Population, x: Ints, z: Ints) -> Fitted:
    """P(y|x,z) is the fit's. With real rows, P(x,z) is that of the rows in play, as P(x) was."""
    assert blind.fit is not None
    fitted = blind.fit()
    joint = renumbered(fitted.joint, x, z)
    if blind.people is not None:
        assert blind.holdout is not None
        in_play = count(np.append(blind.people, blind.holdout.cells), blind.truth.shape).sum(axis=1)
        # Where the fit rules a pair out, its P(y|x) stands in.
        p_xy = fitted.joint.sum(axis=2, keepdims=True)
        joint += 1e-12 * renumbered(np.broadcast_to(p_xy, fitted.joint.shape), x, z)
        joint = conditional(joint, (1, 2)) * (in_play / in_play.sum())[x, z, None, None]
    return Fitted(joint, fitted.models)
