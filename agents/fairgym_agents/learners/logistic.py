"""A logistic policy learned with inverse-propensity weights, after Kilbertus, Gomez-Rodriguez,
Schölkopf, Muandet and Valera, "Fair Decisions Despite Imperfect Predictions" (2019)."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit

import fairgym
from fairgym.core.agent import decisions
from fairgym.core.checks import Floats
from fairgym.options import number, whole
from fairgym_agents.pending import LateLabel, Pending

MOST_UPDATES = 200  # at once, after a history or a round


class WeightedSample:
    """Revealed people, each weighted by 1 / (the chance that they had of being revealed)."""

    def __init__(self, n_x: int, n_y: int, n_z: int) -> None:
        self.weight = np.zeros((n_x, n_y, n_z))
        self._is_seen = np.zeros(n_x, dtype=bool)

    def add(self, x: int, outcome: fairgym.Outcome, propensity: float) -> None:
        self.weight[x, outcome.y, outcome.z] += 1 / propensity
        self._is_seen[x] = True

    def seen(self) -> NDArray[np.intp]:
        """The contexts that have a label."""
        return np.flatnonzero(self._is_seen)

    def terms(self, objective: fairgym.Objective) -> Floats:
        """[seen contexts, Y·Z], such that policy @ terms estimates Σ_x π(x) Δ(x,y,z).

        The paper's "Empirical formulation" averages π(x) [P(z|x,y) − P(z|y)] P(y|x) / P(y) over
        sampled x. With each person's own y and z standing in for P(y|x) and P(z|x,y), that average
        is Δ of the weighted counts. The factor 1 / P(y), which the paper drops, is kept.
        """
        return objective.terms(self.weight[self.seen()]).delta


class Logistic:
    """π(x) = σ(θ · covariates), by gradient ascent on the inverse-propensity estimate of value.

    Args:
        problem: what is known before the first arrival.
        lam: the weight of balance, in [0, 1].
        rng: unused.
        replan_every: arrivals between updates.
        gradient_steps, learning_rate: of each update.
        floor: every context keeps this chance of acceptance, which bounds the weights.
        p, weighted, criterion: the form of balance that is optimised.
        pending: where bad outcomes show sooner, learn from whatever has come ("ignore"), or from
            those whose whole delay has passed ("wait").

    Example:
        It starts near a coin toss. Then context 0 turns out badly, and context 1 well.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym import Outcome
        >>> from fairgym_agents import Logistic
        >>> problem = gym.make("fairgym/Synthetic-v0", n_x=2).unwrapped.problem
        >>> agent = Logistic(problem, lam=0, rng=np.random.default_rng(0))
        >>> agent.policy().round(2).tolist()
        [0.51, 0.51]
        >>> for _ in range(100):
        ...     agent.observe(0, 1, Outcome(y=0, z=0))
        ...     agent.observe(1, 1, Outcome(y=1, z=0))
        >>> agent.policy().round(1).tolist()
        [0.0, 1.0]
    """

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        lam: float,
        rng: np.random.Generator,
        replan_every: int = 10,
        gradient_steps: int = 5,
        learning_rate: float = 1.0,
        floor: float = 0.02,
        p: int = 1,
        weighted: bool = True,
        criterion: str = "equalised-odds",
        pending: str = "ignore",
    ) -> None:
        self._pending = Pending(problem, pending)
        if self._pending.waiting is not None:
            raise fairgym.InputError("logistic cannot weigh those who wait: pass pending='wait'")
        self._problem = problem
        self._objective = fairgym.Objective(
            lam, problem.utility, p=p, weighted=weighted, criterion=criterion
        )
        self._every = whole("replan_every", replan_every)
        self._steps = whole("gradient_steps", gradient_steps)
        self._rate = number("learning_rate", learning_rate)
        self._floor = number("floor", floor, high=0.5)
        self._features = np.column_stack([problem.covariates, np.ones(problem.n_x)])
        self._theta = np.zeros(self._features.shape[1])
        self._sample = WeightedSample(problem.n_x, problem.n_y, problem.n_z)
        self._policy = self._chance(expit(self._features @ self._theta))
        self._people = 0
        self._updates_due = 0

    def _chance(self, sigmoid: Floats) -> Floats:
        return self._floor + (1 - self._floor) * sigmoid

    def policy(self) -> Floats:
        # Not in `observe`: a round's labels are all weighed by the policy that drew them.
        if self._updates_due:
            self._train(min(self._updates_due, MOST_UPDATES))
        return self._policy

    def greedy_policy(self) -> Floats:
        """Its policy with no floor. At λ=0, where chance serves no balance, the likelier action."""
        sigmoid = expit(self._features @ self._theta)
        return np.asarray(sigmoid if self._objective.lam else (np.sign(sigmoid - 0.5) + 1) / 2)

    def start(self, history: pd.DataFrame) -> None:
        """Weigh each past person by the past rule's chance, and train as if they had just come."""
        for (x, _, outcome), chance in zip(decisions(history), history["propensity"], strict=True):
            self._add(x, outcome, chance)
        if len(history):
            self._train(min(math.ceil(len(history) / self._every), MOST_UPDATES))

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        if self._problem.delay:
            self._people += 1
            self._learn_late(self._pending.add(x, action, outcome, self._policy[x]))
        else:
            self._add(x, outcome, self._policy[x])
        if self._people % self._every == 0:
            self._updates_due += 1

    def observe_late(self, x: int, outcome: fairgym.Outcome, age: int) -> None:
        """Weigh the person by the chance that they had, `age` decisions before the last."""
        self._learn_late(self._pending.add_late(x, outcome, age))

    def new_episode(self) -> None:
        """The outcomes that are still out never come."""
        self._pending.abandon()

    def _learn_late(self, labels: list[LateLabel]) -> None:
        for label in labels:
            self._add_label(label.x, label.outcome, label.chance)

    def _add(self, x: int, outcome: fairgym.Outcome | None, chance: float) -> None:
        if outcome is not None:
            self._add_label(x, outcome, chance)
        self._people += 1

    def _add_label(self, x: int, outcome: fairgym.Outcome, chance: float) -> None:
        self._sample.add(x, outcome, 1.0 if self._problem.feedback == "full" else chance)

    def _train(self, updates: int) -> None:
        """Ascend ∂V/∂θ = Σ_x ∂V/∂π(x) · ∂π(x)/∂logit(x) · features(x), over the contexts seen."""
        self._updates_due = 0
        lam = self._objective.lam
        gain_by_outcome = self._problem.utility[:, 1] - self._problem.utility[:, 0]
        seen = self._sample.seen()
        features = self._features[seen]
        gain = self._sample.weight[seen].sum(axis=2) @ gain_by_outcome / self._people
        terms = self._sample.terms(self._objective)
        for _ in range(updates * self._steps):
            sigmoid = expit(features @ self._theta)
            slope = self._objective.slope(self._chance(sigmoid) @ terms)
            value_by_chance = (1 - lam) * gain - lam * terms @ slope
            chance_by_logit = (1 - self._floor) * sigmoid * (1 - sigmoid)
            self._theta += self._rate * (value_by_chance * chance_by_logit) @ features
        self._policy = self._chance(expit(self._features @ self._theta))
