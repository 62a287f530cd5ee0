"""What every planning agent does: keep a belief, and re-optimise a policy against it."""

import copy
from abc import ABC, abstractmethod
from contextlib import nullcontext

import numpy as np
import pandas as pd

import fairgym
from fairgym.core.agent import decisions
from fairgym.core.beliefs.bootstrap import BootstrapBelief
from fairgym.core.beliefs.fading import Fading
from fairgym.core.checks import Floats
from fairgym.core.solver.solve import Limits
from fairgym.core.threads import one_thread
from fairgym.options import one_of, share, whole
from fairgym_agents.pending import LateLabel, Pending
from fairgym_agents.planners.high_confidence import (
    DirectPlanning,
    FoldPlanner,
    HighConfidenceLimit,
    checked_confidence,
)
from fairgym_agents.planners.optimisers import Exact, Optimiser
from fairgym_agents.planners.populations import population_of
from fairgym_agents.planners.schedules import ByGrowth, Periodic

PAPER_REPLAN_EVERY = 100
WIDE_CONFIDENCE_PATIENCE = 3  # With `confidence`, each plan is one for every fold.
BELIEFS = "auto", "dirichlet", "logistic", "bootstrap", "finite"
# The parts of a planner that are not copied for its folds, whose planners share or replace them.
_SHARED_PARTS = (
    "_problem",
    "_population",
    "_objective",
    "_limits",
    "_optimiser",
    "_planning",
    "_schedule",
    "_rng",
)


class Planner(ABC):
    """A belief, a schedule for planning again, and an optimiser. A subclass says which joints.

    Args:
        problem: what is known before the first arrival.
        lam: the weight of balance, in [0, 1].
        rng: the source of all its random numbers.
        replan_every: arrivals between re-optimisations. By default 1; on a wide table, until the
            labels have grown by 5% or the arrivals by 10%.
        belief: "dirichlet", "logistic", "bootstrap" or "finite"; "auto" is logistic on a wide
            table, finite if the problem lists models, and else Dirichlet.
        prior: every Dirichlet parameter.
        half_life: forget: a person's weight halves every so many decisions, a history's included.
            That holds for their label and for their arrival, and the prior's weight stays.
        pending: where bad outcomes show sooner, learn from whatever has come ("ignore"), from
            those whose whole delay has passed ("wait"), or from everyone, each by what their wait
            so far tells ("weigh").
        p, weighted, criterion: the form of balance that is optimised.
        limit: plan only among policies whose mean balance over the joints is at most this.
        quota, bad_rate: and whose share of people accepted, and of bad outcomes among those, are
            at most these.
        confidence: keep `limit` on the truth, with this chance at each step.
        epsilon: the share of decisions left to a fair coin (ε-greedy).
        accept_first: accept this many people before planning starts.
        optimiser: "exact", or gradient ascent on "projected" or "softmax" parameters.
        gradient_steps, learning_rate: of each ascent.
        conventions: "paper" takes the optimiser, Δ and schedule behind the published figures, in
            place of `optimiser`, `p` and `weighted`.

    Attributes:
        belief: what it believes of the joint.
    """

    is_light = True  # A short study of such agents is quicker without worker processes.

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
        quota: float | None = None,
        bad_rate: float | None = None,
        confidence: float | None = None,
        half_life: float | None = None,
        pending: str = "ignore",
    ) -> None:
        self._problem = problem
        self._rng = rng
        self._objective = fairgym.Objective(
            lam, problem.utility, p=p, weighted=weighted, criterion=criterion
        )
        self._epsilon = share("epsilon", epsilon)
        self._accept_first = whole("accept_first", accept_first, 0)
        self._population = population_of(problem)
        self._fading = Fading(half_life)
        plain_belief = self._new_belief(one_of("belief", belief, BELIEFS), prior)
        self.belief = self._population.belief(plain_belief, prior)
        self._pending = Pending(problem, pending, self._fading.half_life)
        self._is_delayed = problem.delay > 0  # but not during the history
        self._weigh_waiting()

        method = _optimising_method(optimiser, conventions)
        self._limits = Limits.checked(limit, quota, bad_rate)
        self._optimiser = self._new_optimiser(method, self._limits, gradient_steps, learning_rate)
        self._confidence = checked_confidence(confidence, self._limits, self._population)
        if confidence is not None and half_life is not None:
            raise fairgym.InputError(
                "confidence vouches for a truth that stays as it is, and half_life is for one "
                "that moves: drop one of them"
            )
        self._planning = self._new_planning()
        self._schedule = self._new_schedule(replan_every, method)

        # Whether joints need their groups. Those cannot change the answer at λ=0, nor the exact
        # one at λ=1, so there they go undrawn.
        self._groups = limit is not None or (lam > 0 and (lam < 1 or method != "exact"))
        self._t = 0  # counted from the first episode's step 0
        self._episode_start = 0
        self._people = 0.0  # with those of the history, and each at their faded weight
        self._labels = 0.0  # likewise
        self._step_due = 0
        self._labels_left = np.inf  # The plan ends once more labels than this have come.
        self._policy = np.ones(problem.n_x)

    def _new_belief(self, kind: str, prior: float) -> fairgym.Belief:
        problem = self._problem
        shape = problem.n_x, problem.n_y, problem.n_z
        context_group = problem.context_group
        half_life = self._fading.half_life
        kind = belief_kind(problem, kind)
        if kind == "logistic":
            return fairgym.LogisticBelief(
                problem.covariates,
                problem.n_y,
                problem.n_z,
                prior,
                context_group=context_group,
                half_life=half_life,
            )
        if kind == "bootstrap":
            return BootstrapBelief(*shape, prior, context_group=context_group, half_life=half_life)
        if kind == "dirichlet":
            return fairgym.DirichletBelief(
                *shape, prior, context_group=context_group, half_life=half_life
            )
        if problem.models is None:
            raise fairgym.InputError("belief='finite' needs a synthetic problem with `models`")
        return fairgym.FiniteBelief(problem.models, half_life=half_life)

    def _new_optimiser(
        self, method: str, limits: Limits, steps: int | None, learning_rate: float | None
    ) -> Optimiser:
        if method == "exact":
            if steps is not None or learning_rate is not None:
                raise fairgym.InputError(
                    "gradient_steps and learning_rate need optimiser='projected' or 'softmax'"
                )
            return Exact(self._objective, limits)
        stated = [name for name, limit in limits._asdict().items() if limit is not None]
        if stated:
            raise fairgym.InputError(f"{stated[0]} needs the exact optimiser, not gradient ascent")
        from fairgym_agents.planners.gradient import Ascent  # Numba is slow to load.

        return Ascent(
            self._problem,
            self._objective,
            self._rng,
            method,
            steps=steps,
            learning_rate=learning_rate,
        )

    def _new_schedule(self, replan_every: int | None, method: str) -> Periodic:
        if replan_every is not None:
            return Periodic(whole("replan_every", replan_every))
        if method == "paper":
            return Periodic(PAPER_REPLAN_EVERY)
        if self._confidence is not None:
            return ByGrowth(patience=WIDE_CONFIDENCE_PATIENCE if self._problem.wide else 1)
        return self._usual_schedule()

    def _usual_schedule(self) -> Periodic:
        return ByGrowth() if self._problem.wide else Periodic()

    @abstractmethod
    def _joints(self) -> Floats:
        """The joints [k, X, Y, Z] whose mean value is maximised."""

    def _mean(self) -> Floats:
        """The belief's mean joint. Groups are left out where they are dear and change nothing."""
        if type(self.belief) is fairgym.LogisticBelief:
            return self.belief.mean(self._groups)
        return self.belief.mean()

    def _bonus(self, joints: Floats) -> Floats | None:
        """What accepting a person in each context is worth beyond its value today."""
        return self._later_worth(joints)

    def _later_worth(self, joints: Floats) -> Floats | None:
        """The part of that which does not come from what the label would teach."""
        return None

    def policy(self) -> Floats:
        is_due = self._t >= self._step_due or self._labels_left < 0
        if is_due and self._t >= self._accept_first:
            self._check_belief_forgets()
            self._weigh_waiting()
            self._step_due = self._t + self._schedule.lasts(self._people)
            self._labels_left = self._schedule.most_labels(self._labels) - self._labels
            with one_thread() if self._problem.wide else nullcontext():
                self._policy = self._planning.next_policy(self._new_plan, self.belief)
            if self._epsilon:
                self._policy = (1 - self._epsilon) * self._policy + self._epsilon / 2
        self._planning.note_policy(self._policy)
        return self._policy

    def greedy_policy(self) -> Floats:
        """What it would do with nothing more to learn: the best plan on its belief's mean.

        The plan has the agent's λ and limits. Asking changes nothing.
        """
        with one_thread() if self._problem.wide else nullcontext():
            if type(self.belief) is fairgym.LogisticBelief:  # A fit starts from the last one.
                mean = copy.copy(self.belief).mean(self._groups)
            else:
                mean = self.belief.mean()
            joints = mean[None]
            return Exact(self._objective, self._limits).best(joints, self._later_worth(joints))

    def _weigh_waiting(self) -> None:
        if self._pending.waiting is not None:
            self.belief.weigh(self._pending.waiting)

    def _check_belief_forgets(self) -> None:
        """A belief that a user has put in would otherwise ignore `half_life` in silence."""
        half_life = self._fading.half_life
        if half_life is not None and getattr(self.belief, "half_life", None) != half_life:
            raise fairgym.InputError(
                f"the agent has half_life={half_life:g}, but its {type(self.belief).__name__} "
                "does not: give the belief the same half_life"
            )

    def _new_plan(self) -> Floats:
        return self._optimise(self._joints())

    def _optimise(self, joints: Floats) -> Floats:
        return self._optimiser.best(joints, self._bonus(joints))

    def start(self, history: pd.DataFrame) -> None:
        """Learn from the people who were decided before step 0."""
        step = self._t
        self._planning.note_history(history)
        self._is_delayed = False
        for decision in decisions(history):
            self.observe(*decision)
        self._is_delayed = self._problem.delay > 0
        self._set_step(step)

    def new_episode(self) -> None:
        """Keep all that was learned, but not the moves of a pool, which begins afresh."""
        self._episode_start = self._t
        self._pending.abandon()
        self._population.follow_restart(self.belief)

    def _set_step(self, step: int) -> None:
        self._t = step
        self._planning.set_step(step)

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        self._count_arrival(x)
        if self._is_delayed:
            self._observe_delayed(x, action, outcome)
            return
        self._planning.observe(x, action, outcome)
        self.belief.update(x, outcome)
        self._population.follow_move(self.belief, x, action, outcome)
        if outcome is not None:
            self._count_label(x, age=0)

    def _observe_delayed(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        labels = self._pending.add(x, action, outcome)
        if self._pending.awaits(action):
            self.belief.update_waiting(x)
        else:
            self.belief.update(x, None)
        self._learn_late(labels)

    def observe_late(self, x: int, outcome: fairgym.Outcome, age: int) -> None:
        """Learn the outcome of the person who was decided `age` decisions before the last."""
        self._learn_late(self._pending.add_late(x, outcome, age))

    def _learn_late(self, labels: list[LateLabel]) -> None:
        for x, outcome, age, _ in labels:
            self.belief.update_late(x, outcome, age)
            self._count_label(x, age)

    def _count_arrival(self, x: int) -> None:
        self._t += 1
        self._people = self._fading.decay * self._people + 1
        self._labels *= self._fading.decay

    def _count_label(self, x: int, age: int) -> None:
        weight = self._fading.decay**age
        self._labels += weight
        self._labels_left -= weight

    def _new_planning(self) -> DirectPlanning:
        if self._confidence is None:
            return DirectPlanning()
        return HighConfidenceLimit(
            self._new_fold_planner,
            problem=self._problem,
            objective=self._objective,
            limits=self._limits,
            confidence=self._confidence,
            rng=self._rng,
        )

    def _new_fold_planner(self) -> FoldPlanner:
        """A planner of this class that plans directly, with its own copy of each part that learns.

        Those are the belief, the counts and whatever a subclass keeps. To call the constructor
        again would lose what has been set since, as by a subclass's `start`.
        """
        planner = copy.copy(self)
        learning_parts = {
            name: part for name, part in vars(planner).items() if name not in _SHARED_PARTS
        }
        # What to put wherever one of those parts refers to these objects.
        stand_ins = {id(self): planner, id(self._problem): self._problem, id(self._rng): self._rng}
        vars(planner).update(copy.deepcopy(learning_parts, stand_ins))
        planner._planning = DirectPlanning()
        return FoldPlanner(
            observe=planner.observe, plan_within=planner._plan_within, set_step=planner._set_step
        )

    def _plan_within(self, limits: Limits) -> Floats:
        """A new plan, whatever the schedule, under these limits from now on."""
        self._optimiser = Exact(self._objective, limits)
        return self._new_plan()


def belief_kind(problem: fairgym.Problem, asked: str) -> str:
    """The kind of belief that was asked for, with "auto" settled."""
    if asked != "auto":
        return asked
    if problem.wide:
        return "logistic"
    return "dirichlet" if problem.models is None else "finite"


def _optimising_method(optimiser: str, conventions: str) -> str:
    """The optimiser's name; or "paper", for the one behind the published figures."""
    method = one_of("optimiser", optimiser, ("exact", "projected", "softmax"))
    if one_of("conventions", conventions, ("stated", "paper")) == "stated":
        return method
    if method == "softmax":
        raise fairgym.InputError("conventions='paper' has its own, projected, optimiser")
    return "paper"
