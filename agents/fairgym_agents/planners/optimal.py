"""The paper's Bayes-optimal sequential policy, by backward induction over beliefs.

An event is what one decision shows: first each revealed cell, then each context with its outcome
hidden. A belief is named by how often each event has happened, as one integer in base `steps` + 1.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

import fairgym
from fairgym.core import cells
from fairgym.core.agent import decisions
from fairgym.core.checks import Floats, Ints
from fairgym.options import whole

MAX_BELIEFS = 1_000_000
MAX_POLICIES = 1000
MAX_PAIRS = 100_000_000
_BATCH = 4096


class _BeliefGame(NamedTuple):
    """All that the optimum depends on but the prior. It is hashable, so that runs share one."""

    model_bytes: bytes
    shape: tuple[int, int, int]
    objective: fairgym.Objective
    steps: int
    grid: int
    has_full_feedback: bool


class _BeliefLayer(NamedTuple):
    """The beliefs that can be reached at one step, in ascending order."""

    beliefs: Ints
    best_policies: Ints  # for each belief, a row of the policies
    values: Floats  # for each belief, summed over the steps that are left


class _OptimalPlay(NamedTuple):
    policies: Floats  # [policies, X]
    beliefs: list[Ints]  # by step
    best_policies: list[Ints]  # by step
    total_value: float


class BayesOptimal:
    """The exact optimum over the horizon, for tiny problems with a finite set of models.

    Args:
        problem: one with `models`.
        lam: the weight of balance, in [0, 1].
        rng: unused.
        grid: each π(x) is one of this many evenly spaced values from 0 to 1.
        p, weighted, criterion: the form of balance that is optimised.

    Attributes:
        expected_value: its mean value a step, averaged over the prior.

    Raises:
        InputError: if the problem has no `models`, or is too large.

    Example:
        Either everyone is good or everyone is bad. Its first decision is right half of the time.
        It accepts, since the label then makes the other three right.

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from fairgym_agents import BayesOptimal
        >>> models = np.zeros((2, 2, 2, 2))  # [model, x, y, z]
        >>> models[0, :, 0] = 0.25
        >>> models[1, :, 1] = 0.25
        >>> problem = gym.make("fairgym/Synthetic-v0", models=models, horizon=4).unwrapped.problem
        >>> agent = BayesOptimal(problem, lam=0, rng=np.random.default_rng(0))
        >>> agent.policy().tolist()
        [1.0, 1.0]
        >>> round(agent.expected_value, 3)
        0.875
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
        if problem.delay:
            raise fairgym.InputError("bayes-optimal plans for outcomes that show at once: no delay")
        shape = problem.n_x, problem.n_y, problem.n_z
        grid = whole("grid", grid, 2)
        steps = problem.episodes * problem.horizon
        _check_is_tiny(shape, steps, grid)
        objective = fairgym.Objective(
            lam, problem.utility, p=p, weighted=weighted, criterion=criterion
        )
        self._game = _BeliefGame(
            model_bytes=problem.models.tobytes(),
            shape=shape,
            objective=objective,
            steps=steps,
            grid=grid,
            has_full_feedback=problem.feedback == "full",
        )
        self._t = 0
        self._belief = 0
        self._posterior = fairgym.FiniteBelief(problem.models)
        self._plan(np.ones(len(problem.models)))

    def _plan(self, prior: Floats) -> None:
        self._play = _optimal_play(self._game, tuple(prior))
        self.expected_value = self._play.total_value / self._game.steps

    def start(self, history: pd.DataFrame) -> None:
        """Plan again, with the posterior after the history as the prior."""
        for x, _, outcome in decisions(history):
            self._posterior.update(x, outcome)
        self._plan(self._posterior.weights)

    def greedy_policy(self) -> Floats:
        """What it would do with nothing more to learn: the best plan on its belief's mean."""
        return self._game.objective.solve(self._posterior.mean()).policy

    def policy(self) -> Floats:
        place = np.searchsorted(self._play.beliefs[self._t], self._belief)
        best = self._play.best_policies[self._t][place]
        return np.array(self._play.policies[best])

    def observe(self, x: int, action: int, outcome: fairgym.Outcome | None) -> None:
        self._posterior.update(x, outcome)
        game = self._game
        if outcome is None:
            event = math.prod(game.shape) + x
        else:
            event = int(np.ravel_multi_index((x, outcome.y, outcome.z), game.shape))
        if self._t + 1 < game.steps:
            self._belief += (game.steps + 1) ** event
            self._t += 1


def _check_is_tiny(shape: tuple[int, int, int], steps: int, grid: int) -> None:
    if not _is_tiny(shape, steps, grid):
        raise fairgym.InputError(
            f"bayes-optimal is for tiny problems: at most {MAX_BELIEFS:,} beliefs, "
            f"{MAX_POLICIES:,} policies and {MAX_PAIRS:,} pairs of them. Shape {shape} "
            f"over {steps:,} steps with grid={grid} has more; (2, 2, 2) over 12 steps fits."
        )


def _is_tiny(shape: tuple[int, int, int], steps: int, grid: int) -> bool:
    n_x = shape[0]
    n_events = math.prod(shape) + n_x
    if n_events * math.log2(steps + 1) > 62:  # A belief's name would not fit in an integer.
        return False
    n_beliefs = math.comb(n_events + steps - 1, n_events)
    n_policies = grid**n_x
    return (
        n_beliefs <= MAX_BELIEFS
        and n_policies <= MAX_POLICIES
        and n_beliefs * n_policies <= MAX_PAIRS
    )


@lru_cache(maxsize=4)
def _optimal_play(game: _BeliefGame, prior: tuple[float, ...]) -> _OptimalPlay:
    induction = _BeliefInduction(game, prior)
    beliefs_by_step = induction.reachable_beliefs()
    best_policies: list[Ints] = []
    layer = None
    for beliefs in reversed(beliefs_by_step):
        layer = induction.solve_layer(beliefs, next_layer=layer)
        best_policies.insert(0, layer.best_policies)
    assert layer is not None
    return _OptimalPlay(
        policies=induction.policies,
        beliefs=beliefs_by_step,
        best_policies=best_policies,
        total_value=float(layer.values[0]),
    )


class _BeliefInduction:
    """The tables of a game, and one step of backward induction on them."""

    def __init__(self, game: _BeliefGame, prior: tuple[float, ...]) -> None:
        models = np.frombuffer(game.model_bytes).reshape(-1, *game.shape)
        n_x = game.shape[0]
        n_cells = math.prod(game.shape)
        self.policies = _grid_of_policies(game.grid, n_x)
        self._steps = game.steps
        # [events]: what each adds to a belief's name
        self._place_values = (game.steps + 1) ** np.arange(n_cells + n_x, dtype=np.int64)
        # [models, policies]
        self._value_today = np.array(
            [[game.objective.value(policy, model) for policy in self.policies] for model in models]
        )
        # [models, events]: the chance that such a person arrives
        self._likelihood = np.hstack([models.reshape(-1, n_cells), models.sum(axis=(2, 3))])
        self._log_likelihood = np.log(np.maximum(self._likelihood, 1e-300))
        self._log_prior = np.log(np.maximum(prior, 1e-300))
        # [policies, events]: the chance that the person is then revealed, or hidden, as it needs
        revealed = np.ones_like(self.policies) if game.has_full_feedback else self.policies
        revealed_by_cell = np.repeat(revealed, cells.count_strata(game.shape), axis=1)
        self._feedback_chance = np.hstack([revealed_by_cell, 1 - revealed])

    def reachable_beliefs(self) -> list[Ints]:
        """The beliefs that each step can have."""
        by_step = [np.zeros(1, dtype=np.int64)]
        for _ in range(self._steps - 1):
            by_step.append(np.unique(by_step[-1][:, None] + self._place_values))
        return by_step

    def solve_layer(self, beliefs: Ints, next_layer: _BeliefLayer | None) -> _BeliefLayer:
        values = np.empty(len(beliefs))
        best_policies = np.empty(len(beliefs), dtype=np.int64)
        for start in range(0, len(beliefs), _BATCH):
            batch = slice(start, start + _BATCH)
            policy_values = self._policy_values(beliefs[batch], next_layer)
            values[batch] = policy_values.max(axis=1)
            # Policies are sorted by distance from 1/2, so the first near-best keeps the tie rule.
            best_policies[batch] = (policy_values >= values[batch, None] - 1e-12).argmax(axis=1)
        return _BeliefLayer(beliefs=beliefs, best_policies=best_policies, values=values)

    def _policy_values(self, beliefs: Ints, next_layer: _BeliefLayer | None) -> Floats:
        """Q(b, π) = E[value of π today | b] + Σ_event P(event | b, π) V(b + event)."""
        event_counts = beliefs[:, None] // self._place_values % (self._steps + 1)
        posterior = softmax(event_counts @ self._log_likelihood.T + self._log_prior, axis=1)
        values = posterior @ self._value_today
        if next_layer is not None:
            successors = np.searchsorted(next_layer.beliefs, beliefs[:, None] + self._place_values)
            by_event = posterior @ self._likelihood * next_layer.values[successors]
            values += by_event @ self._feedback_chance.T
        return values


def _grid_of_policies(grid: int, n_x: int) -> Floats:
    """Every policy on the grid, shape [policies, X], with those nearest to 1/2 first."""
    policies = np.array(list(itertools.product(np.linspace(0, 1, grid), repeat=n_x)))
    distances = ((policies - 0.5) ** 2).sum(axis=1)
    return policies[np.argsort(distances, kind="stable")]
