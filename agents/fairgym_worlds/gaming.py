"""People show the context that is accepted more."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import fairgym
from fairgym_worlds.base import Joint, load_base

USUAL_REACH = {"compas": 1, "fico": 10}  # one offence; ten percentiles


class Gaming:
    """Some people show a neighbouring context, if recent decisions have accepted it more.

    Everyone knows each context's recent rate of acceptance. It starts at 1, and each decision there
    moves it a part of the way to that action. A context's gain is the highest rate among its
    neighbours, less its own. Of its people, `share` × gain show that neighbour, and in one group
    `share` × gain / `dearer`. Their outcome and group stay.

    That is what they would do if `share` of them could game, each at a cost that is uniform from 0
    to 1, or to `dearer`. The cost is in no score.

    Args:
        base: "compas" or "fico": the joint when nobody games.
        group: a name among the base's groups. By default "Male / African-American" or "Black".
        share: from 0 to 1: the people who can game.
        dearer: how many times as much it costs that group; at least 1.
        reach: neighbours differ in one numeric feature, by at most this. By default 1 on COMPAS,
            which is one past offence, and 10 on FICO, whose scores are percentiles.
        rate: from 0 to 1. People remember about 1 / rate decisions in each context.

    Example:
        A refusal at the score of 50 sends half of the White people there to another, and a quarter
        of the Black people.

        >>> from fairgym_worlds import Gaming
        >>> world = Gaming(base="fico", share=0.5, dearer=2, rate=1)
        >>> x = world.contexts["score"].tolist().index(50)
        >>> before = world.joint(0)[x].sum(axis=0)
        >>> world.decided(x, y=1, z=0, action=0)
        >>> world.groups, (world.joint(1)[x].sum(axis=0) / before).round(2).tolist()
        (('Black', 'White'), [0.75, 0.5])
    """

    def __init__(
        self,
        *,
        base: str = "compas",
        group: str | None = None,
        share: float = 0.5,
        dearer: float = 2.0,
        reach: float | None = None,
        rate: float = 0.1,
    ) -> None:
        if base == "synthetic":
            raise fairgym.InputError(
                "gaming needs contexts with neighbours, and synthetic's have no features. Use the "
                "base compas or fico."
            )
        fairgym.options.one_of("base", base, USUAL_REACH)
        share = fairgym.options.share("share", share)
        dearer = fairgym.options.number("dearer", dearer, low=1)
        reach = USUAL_REACH[base] if reach is None else fairgym.options.number("reach", reach)
        self._rate = fairgym.options.share("rate", rate)
        problem = load_base(base, group)
        self.contexts = problem.contexts
        self.groups = problem.groups

        self._honest = problem.joint
        self._able = share * problem.joint  # those who game if the gain is 1
        self._able[:, :, problem.z] /= dearer
        self._neighbours = _neighbours(problem.contexts, reach)
        self._acceptance = np.ones(len(problem.contexts))

    def reset(self, rng: np.random.Generator) -> None:
        self._acceptance[:] = 1

    def joint(self, t: int) -> Joint:
        choices = self._acceptance[self._neighbours].argmax(axis=1)
        shown = self._neighbours[np.arange(len(choices)), choices]
        gains = self._acceptance[shown] - self._acceptance
        movers = self._able * gains[:, None, None]
        joint = self._honest - movers
        np.add.at(joint, shown, movers)
        return joint

    def decided(self, x: int, y: int, z: int, action: int) -> None:
        self._acceptance[x] += self._rate * (action - self._acceptance[x])


def _neighbours(contexts: pd.DataFrame, reach: float) -> NDArray[np.intp]:
    """[X, N]: each context's neighbours, the nearest first, and itself to fill the row."""
    numbers = contexts.select_dtypes("number").to_numpy(float)
    values = contexts.to_numpy()
    n_differing = (values[:, None] != values).sum(axis=2)
    distances = np.abs(numbers[:, None] - numbers).sum(axis=2)
    is_neighbour = (n_differing == 1) & (distances > 0) & (distances <= reach)
    if not is_neighbour.any():
        raise fairgym.InputError(f"with reach={reach:g}, no context has a neighbour")
    order = np.where(is_neighbour, distances, np.inf).argsort(axis=1, kind="stable")
    itself = np.arange(len(contexts))[:, None]
    padded = np.where(np.take_along_axis(is_neighbour, order, axis=1), order, itself)
    width = is_neighbour.sum(axis=1).max() + 1
    return padded[:, :width]
