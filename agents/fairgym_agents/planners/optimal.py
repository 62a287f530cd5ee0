"""The paper's Bayes-optimal sequential policy, by backward induction over beliefs."""

import itertools
import math
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import softmax

import fairgym
from fairgym.core.agent import decisions
from fairgym.core.checks import Floats
from fairgym.options import whole

MAX_BELIEFS = 1_000_000
MAX_POLICIES = 1000
MAX_PAIRS = 100_000_000
_BATCH = 4096


class BayesOptimal:
    """The exact optimum over the horizon, for tiny problems with a finite set of models.

    Args:
        grid: each π(x) is one of this many evenly spaced values from 0 to 1.
        p, weighted, criterion: the form of balance that is optimised.

    Attributes:
        expected_value: its mean value a step, averaged over the prior.
    """

    def __init__(
        self,
        problem: fairgym.Problem,
        *,
        lam: float,
        rng: np.random.Generator,
        grid: int = 5,
        p: int = 1,
        weighted: bool = True,
        criterion: str = "equalised-odds",
    ) -> None:
        if problem.models is None:
            raise fairgym.InputError("bayes-optimal needs a synthetic problem with `models`")
        self._shape = problem.n_x, problem.n_y, problem.n_z
        events = math.prod(self._shape) + problem.n_x
        steps, grid = problem.horizon, whole("grid", grid, 2)
        # A belief is named by how often each event has happened, written in base `steps` + 1.
        if (
            events * math.log2(steps + 1) > 62
            or (beliefs := math.comb(events + steps - 1, events)) > MAX_BELIEFS
            or (policies := grid**problem.n_x) > MAX_POLICIES
            or beliefs * policies > MAX_PAIRS
        ):
            raise fairgym.InputError(
                f"bayes-optimal is for tiny problems: at most {MAX_BELIEFS:,} beliefs, "
                f"{MAX_POLICIES:,} policies and {MAX_PAIRS:,} pairs of them. Shape {self._shape} "
                f"over {steps:,} steps with grid={grid} has more; (2, 2, 2) over 12 steps fits."
            )
        objective = fairgym.Objective(
            lam, problem.utility, p=p, weighted=weighted, criterion=criterion
        )
        self._rules = self._shape, objective, steps, grid, problem.feedback == "full"
        self._models, self._base, self._t, self._belief = problem.models, steps + 1, 0, 0
        self._plan(np.ones(len(problem.models)))

    def _plan(self, prior: Floats) -> None:
        self._policies, self._layers, total = _induce(
            self._models.tobytes(), tuple(prior), *self._rules
        )
        self.expected_value = total / len(self._layers)

    def start(self, history: pd.DataFrame) -> None:
        """Plan again, with the posterior after the history as the prior."""
        belief = fairgym.FiniteBelief(self._models)
        for x, _, outcome in decisions(history):
            belief.update(x, outcome)
        self._plan(belief.weights)

    def policy(self) -> Floats:
        beliefs, best = self._layers[self._t]
        return np.array(self._policies[best[np.searchsorted(beliefs, self._belief)]])

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        if outcome is None:
            event = math.prod(self._shape) + x
        else:
            event = int(np.ravel_multi_index((x, outcome.y, outcome.z), self._shape))
        if self._t + 1 < len(self._layers):
            self._belief += self._base**event
            self._t += 1


@lru_cache(maxsize=4)
def _induce(
    model_bytes: bytes,
    prior: tuple[float, ...],
    shape: tuple[int, int, int],
    objective: fairgym.Objective,
    steps: int,
    grid: int,
    full: bool,
) -> tuple[Floats, list[tuple[NDArray[np.int64], NDArray[np.int64]]], float]:
    """The policies, each step's beliefs with their best policy, and the first belief's value."""
    models = np.frombuffer(model_bytes).reshape(-1, *shape)
    n_x, cells = shape[0], math.prod(shape)
    policies = np.array(list(itertools.product(np.linspace(0, 1, grid), repeat=n_x)))
    policies = policies[np.argsort(((policies - 0.5) ** 2).sum(axis=1), kind="stable")]
    today = np.array([[objective.value(pi, m) for pi in policies] for m in models])

    # Events: each revealed cell, then each context with its outcome hidden.
    likelihood = np.hstack([models.reshape(len(models), cells), models.sum(axis=(2, 3))])
    log_likelihood, log_prior = (np.log(np.maximum(each, 1e-300)) for each in (likelihood, prior))
    revealing = np.ones_like(policies) if full else policies
    happens = np.hstack([np.repeat(revealing, cells // n_x, axis=1), 1 - revealing])
    place = (steps + 1) ** np.arange(cells + n_x, dtype=np.int64)

    layers = [np.zeros(1, dtype=np.int64)]
    for _ in range(steps - 1):
        layers.append(np.unique(layers[-1][:, None] + place))
    plan: list[tuple[NDArray[np.int64], NDArray[np.int64]]] = []
    later = np.empty(0)
    for beliefs in reversed(layers):
        values, best = np.empty(len(beliefs)), np.empty(len(beliefs), dtype=np.int64)
        for start in range(0, len(beliefs), _BATCH):
            part = slice(start, start + _BATCH)
            weights = softmax(
                (beliefs[part, None] // place % (steps + 1)) @ log_likelihood.T + log_prior, axis=1
            )
            q = weights @ today
            if plan:
                successors = np.searchsorted(plan[0][0], beliefs[part, None] + place)
                q += (weights @ likelihood * later[successors]) @ happens.T
            values[part] = q.max(axis=1)
            # Policies are sorted by distance from 1/2, so the first near-best keeps the tie rule.
            best[part] = (q >= values[part, None] - 1e-12).argmax(axis=1)
        plan.insert(0, (beliefs, best))
        later = values
    return policies, plan, float(later[0])
