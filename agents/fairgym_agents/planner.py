"""What every planning agent does: keep a belief, and re-optimise a policy against it."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

import fairgym
from fairgym.options import number, one_of, share, whole
from fairgym_agents.arrays import Floats
from fairgym_agents.bootstrap import BootstrapBelief
from fairgym_agents.history import decisions

PAPER_REPLAN_EVERY = 100
# On a wide table a plan lasts until the labels have grown by this share. The arrivals' growth ends
# it too, or a sample that accepts nobody would never be replaced.
LABEL_GROWTH, ARRIVAL_GROWTH = 0.05, 0.1


class Planner(ABC):
    """A subclass says which joints to hand to the optimiser.

    Args:
        replan_every: arrivals between re-optimisations. By default 1; on a wide table, until the
            labels have grown by 5% or the arrivals by 10%.
        belief: "dirichlet", "logistic", "bootstrap" or "finite"; "auto" is logistic on a wide
            table, finite if the problem lists models, and else Dirichlet.
        prior: every Dirichlet parameter.
        p, weighted, criterion: the form of balance that is optimised.
        limit: plan only among policies whose mean balance over the joints is at most this.
        epsilon: the share of decisions left to a fair coin (ε-greedy).
        accept_first: accept this many people before planning starts.
        optimiser: "exact", or gradient ascent on "projected" or "softmax" parameters.
        gradient_steps, learning_rate: of each ascent.
        conventions: "paper" takes the optimiser, Δ and schedule behind the published figures, in
            place of `optimiser`, `p` and `weighted`.
    """

    _patience = 1  # multiplies both growths, for a subclass whose plans are dear

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        lam: float,
        rng: np.random.Generator,
        replan_every: int | None = None,
        belief: str = "auto",
        prior: float = 0.5,
        p: int = 1,
        weighted: bool = True,
        criterion: str = "equalised-odds",
        limit: float | None = None,
        epsilon: float = 0.0,
        accept_first: int = 0,
        optimiser: str = "exact",
        gradient_steps: int | None = None,
        learning_rate: float | None = None,
        conventions: str = "stated",
    ) -> None:
        self._problem, self._rng = problem, rng
        self._objective = fairgym.Objective(
            lam, problem.utility, p=p, weighted=weighted, criterion=criterion
        )
        self._limit = None if limit is None else number("limit", limit)
        self._epsilon = share("epsilon", epsilon)
        self._accept_first = whole("accept_first", accept_first, 0)
        self._prior = prior
        self._believe(_belief(problem, belief, prior))

        paper = one_of("conventions", conventions, ("stated", "paper")) == "paper"
        self._by_growth = replan_every is None and problem.wide and not paper
        if replan_every is None:
            replan_every = PAPER_REPLAN_EVERY if paper else 1
        self._replan_every = whole("replan_every", replan_every)
        one_of("optimiser", optimiser, ("exact", "projected", "softmax"))
        if paper and optimiser == "softmax":
            raise fairgym.InputError("conventions='paper' has its own, projected, optimiser")
        self._ascent = None
        if paper or optimiser != "exact":
            if limit is not None:
                raise fairgym.InputError("limit needs the exact optimiser, not gradient ascent")
            from fairgym_agents.gradient import Ascent

            method = "paper" if paper else optimiser
            self._ascent = Ascent(
                problem, self._objective, rng, method, gradient_steps, learning_rate
            )
        elif gradient_steps is not None or learning_rate is not None:
            raise fairgym.InputError(
                "gradient_steps and learning_rate need optimiser='projected' or 'softmax'"
            )

        # Groups cannot change the answer at λ=0, nor the exact one at λ=1, so they go undrawn.
        self._groups = limit is not None or (lam > 0 and (lam < 1 or self._ascent is not None))
        self._t = self._due = 0  # counted from step 0
        self._people = self._labels = 0  # with the history's
        self._labels_due = np.inf
        self._policy = np.ones(problem.n_x)

    def _believe(self, belief: fairgym.Belief) -> None:
        moves = self._problem.moves is not None
        self._learner = belief  # what is known of outcomes
        self.belief = fairgym.PoolBelief(self._problem, belief, self._prior) if moves else belief

    @abstractmethod
    def _joints(self) -> Floats:
        """The joints [k, X, Y, Z] whose mean value is maximised."""

    def _bonus(self, joints: Floats) -> Floats | None:
        """What accepting a person in each context is worth beyond its value today."""
        return None

    def _plan_lasts(self) -> int:
        return (
            1 + int(self._patience * ARRIVAL_GROWTH * self._people)
            if self._by_growth
            else self._replan_every
        )

    def policy(self) -> Floats:
        is_due = self._t >= self._due or self._labels > self._labels_due
        if is_due and self._t >= self._accept_first:
            self._due = self._t + self._plan_lasts()
            if self._by_growth:
                self._labels_due = (1 + self._patience * LABEL_GROWTH) * self._labels
            self._policy = self._optimise(self._joints())
            if self._epsilon:
                self._policy = (1 - self._epsilon) * self._policy + self._epsilon / 2
        return self._policy

    def _optimise(self, joints: Floats) -> Floats:
        bonus = self._bonus(joints)
        if self._ascent is not None:
            return self._ascent.climb(joints, bonus)
        return self._objective.solve(joints, bonus=bonus, limit=self._limit).policy

    def start(self, history: pd.DataFrame) -> None:
        """Learn from the people who were decided before step 0."""
        now = self._t
        for decision in decisions(history):
            self.observe(*decision)
        self._t = now

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        self.belief.update(x, outcome)
        if self.belief is not self._learner and isinstance(self.belief, fairgym.PoolBelief):
            self.belief.move(x, action, outcome)
        self._t += 1
        self._people += 1
        self._labels += outcome is not None


def _belief(problem: fairgym.Problem, kind: str, prior: float) -> fairgym.Belief:
    one_of("belief", kind, ("auto", "dirichlet", "logistic", "bootstrap", "finite"))
    shape, visible = (problem.n_x, problem.n_y, problem.n_z), problem.context_group
    if kind == "logistic" or (kind == "auto" and problem.wide):
        return fairgym.LogisticBelief(problem.features, *shape[1:], prior, context_group=visible)
    if kind == "bootstrap":
        return BootstrapBelief(*shape, prior, context_group=visible)
    if kind == "dirichlet" or (kind == "auto" and problem.models is None):
        return fairgym.DirichletBelief(*shape, prior, context_group=visible)
    if problem.models is None:
        raise fairgym.InputError("belief='finite' needs a synthetic problem with `models`")
    return fairgym.FiniteBelief(problem.models)
