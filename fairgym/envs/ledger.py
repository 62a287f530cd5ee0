"""One episode's decisions and policies, scored on the truth a chunk at a time."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import entr

from fairgym.core.checks import Floats, Ints
from fairgym.core.metrics import NO_MASS, conditional
from fairgym.core.objective import Objective
from fairgym.envs.dynamics import HIDDEN, Dynamics

# A context is locked out while its recent mean chance of acceptance is under OPEN_CHANCE. The
# mean's weights fall by a factor e over MEMORY_SHARE of the horizon.
OPEN_CHANCE = 0.01
MEMORY_SHARE, LEAST_MEMORY = 0.05, 5
GAPS = ("selection_gap", "tpr_gap", "fpr_gap")
_CHUNK_CELLS = 40_000
_ROUNDING = 1e-13


class Scorer:
    """What it takes to score policies on one truth by matrix products."""

    def __init__(self, dynamics: Dynamics, objective: Objective) -> None:
        self.dynamics, self.objective = dynamics, objective
        truth = dynamics.truth
        self.table = dynamics.problem.utility.copy()
        self.mass = truth.sum(axis=(1, 2))
        self.by_action = truth.sum(axis=2) @ self.table
        self.delta = objective.terms(truth).delta
        # Everyone, those with y=1, and the others: each group's P(x) among them, [X, 3·Z].
        is_good = np.arange(truth.shape[1]) == 1
        among = np.stack([truth[:, own].sum(axis=1) for own in (slice(None), is_good, ~is_good)], 1)
        self._is_there = among.sum(axis=0) > NO_MASS
        self._by_group = conditional(among, 0).reshape(len(truth), -1)

    @cached_property
    def best(self) -> float:
        """The oracle's value."""
        population = self.dynamics.population
        solution = self.objective.solve(population.oracle_joint())
        if population.oracle_is_exact:
            return solution.value
        return self.objective.value(solution.policy, population.truth)

    def score(self, policies: Floats) -> dict[str, Floats]:
        """Columns for the policies [n, X]; a row of NaN stands for no policy."""
        utility = (1 - policies) @ self.by_action[:, 0] + policies @ self.by_action[:, 1]
        balance = self.objective.violation(policies @ self.delta)
        value = (1 - self.objective.lam) * utility - self.objective.lam * balance
        regret = value if np.isnan(value).all() else self.best - value
        lost = regret if self.dynamics.population.oracle_is_exact else np.abs(regret)
        rates = (policies @ self._by_group).reshape(-1, *self._is_there.shape)
        highest = rates.max(axis=2, where=self._is_there, initial=0)
        gaps = np.maximum(highest - rates.min(axis=2, where=self._is_there, initial=1), 0)
        return {
            "utility": utility,
            "balance": balance,
            "value": value,
            "regret": np.where(lost < _ROUNDING, 0.0, regret),
            "entropy": (entr(policies) + entr(1 - policies)) @ self.mass / np.log(2),
            **dict(zip(GAPS, np.where(gaps < _ROUNDING, 0.0, gaps).T, strict=True)),
        }


class Ledger:
    """A policy is kept and scored once, however many steps it stays in force."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._problem = problem = scorer.dynamics.problem
        self._most_steps = _CHUNK_CELLS // (2 * problem.n_y * problem.n_z) + 1
        self._most_policies = _CHUNK_CELLS // problem.n_x + 1
        self._policies: list[Floats | None] = []
        self._starts: list[int] = []  # each policy's first step in this chunk
        self._decisions: list[tuple[int, int, int]] = []
        self._chunks: list[dict[str, NDArray[Any]]] = []
        self.steps = 0
        self._counts = np.zeros((2, problem.n_y, problem.n_z))  # people by (a, y, z)
        self._policy_sum = np.zeros(problem.n_x)
        self._policy_steps = 0
        # One imagined step at 1/2 keeps the first policy alone from locking anyone out.
        self._excess = np.full(problem.n_x, 0.5 - OPEN_CHANCE)
        self._locked = np.full(problem.n_x, np.nan)

    def add(self, decision: tuple[int, int, int], policy: Floats | None) -> None:
        """`policy` is the very same array for as long as it stays in force."""
        if not self._policies or policy is not self._policies[-1]:
            if len(self._policies) == self._most_policies:
                self.flush()
            self._policies.append(policy)
            self._starts.append(len(self._decisions))
        self._decisions.append(decision)
        self.steps += 1
        if len(self._decisions) == self._most_steps:
            self.flush()

    def flush(self) -> None:
        n = len(self._decisions)
        if n == 0 and self._chunks:
            return
        scorer, n_x = self._scorer, self._problem.n_x
        kept = [np.full(n_x, np.nan) if policy is None else policy for policy in self._policies]
        policies, bounds = np.array(kept).reshape(-1, n_x), np.array([*self._starts, n])
        lasted = np.diff(bounds)
        x, hidden, action = np.array(self._decisions, dtype=np.int64).reshape(n, 3).T.copy()
        y, z = np.divmod(hidden, self._problem.n_z)
        t = np.arange(self.steps - n, self.steps)
        self._decisions, self._policies, self._starts = [], [], []

        counts = np.zeros((n + 1, *self._counts.shape))
        counts[0] = self._counts
        counts[np.arange(1, n + 1), action, y, z] = 1
        counts = counts.cumsum(axis=0)
        self._counts = counts[-1].copy()
        # The action plays the context's part: the decisions are a policy that accepts a=1.
        realised = scorer.objective.terms(counts[1:]).delta[:, 1]

        given = ~np.isnan(policies[:, 0])
        self._policy_sum += lasted[given] @ policies[given]
        self._policy_steps += int(lasted[given].sum())
        scores = scorer.score(policies)

        shown_y = scorer.dynamics.shown_y[hidden, action]
        self._chunks.append(
            {
                "t": t,
                "x": x,
                "action": action,
                "revealed": shown_y != HIDDEN,
                "y": shown_y,
                "z": scorer.dynamics.shown_z[hidden, action],
                "realised_utility": scorer.table[y, action],
                "realised_balance": scorer.objective.violation(realised),
                **{name: column.repeat(lasted) for name, column in scores.items()},
                "locked_out": self._lock_outs(policies, bounds) if n else np.empty(0),
            }
        )

    def _lock_outs(self, policies: Floats, bounds: Ints) -> Floats:
        """The share of people locked out at each step; policy i holds from bounds[i] to the next.

        A context is locked out while its excess, the weighted sum of chance − OPEN_CHANCE over the
        steps so far, is negative. Under one policy that changes sign at most once.
        """
        memory = max(self._problem.horizon * MEMORY_SHARE, LEAST_MEMORY)
        weights = np.exp(np.arange(1, bounds[-1] + 1) / memory)
        summed, lasted = np.append(0, weights.cumsum()), np.diff(bounds)
        given, mass = ~np.isnan(policies[:, 0]), self._scorer.mass
        rate = np.where(given[:, None], policies - OPEN_CHANCE, 0)
        added = rate * np.diff(summed[bounds])[:, None]
        after = self._excess + added.cumsum(axis=0)
        before = after - added
        first, last = before + rate * weights[bounds[:-1], None] < 0, after < 0
        self._excess = after[-1] / weights[-1]
        self._locked = np.where(given[-1], last[-1], np.nan)

        shares = np.where(given, first @ mass, np.nan).repeat(lasted)
        for i in np.flatnonzero((first != last).any(axis=1) & (lasted > 1)):
            x, own = np.flatnonzero(first[i] != last[i]), slice(bounds[i], bounds[i + 1])
            steps = np.searchsorted(weights[own].cumsum()[:-1], -before[i, x] / rate[i, x])
            changes = np.bincount(steps, np.where(last[i, x], mass[x], -mass[x]), lasted[i])
            shares[own] += changes.cumsum()
        return np.clip(shares, 0, None)

    def log(self) -> pd.DataFrame:
        self.flush()
        names = self._chunks[0]
        self._chunks = [{name: np.concatenate([c[name] for c in self._chunks]) for name in names}]
        return pd.DataFrame(self._chunks[0])

    def groups(self) -> pd.DataFrame:
        self.flush()
        problem, truth = self._problem, self._scorer.dynamics.truth
        people, accepted, share = self._counts.sum(axis=0), self._counts[1], truth.sum(axis=0)
        with np.errstate(invalid="ignore"):
            mean_policy = self._policy_sum / self._policy_steps
            columns = {
                "people": people.astype(int),
                "accepted": accepted.astype(int),
                "acceptance_rate": accepted / people,
                "labels": (people if problem.feedback == "full" else accepted).astype(int),
                "share": share,
                "expected_acceptance": np.tensordot(mean_policy, truth, 1) / share,
                "locked_out": np.tensordot(self._locked, truth, 1) / share,
            }
        z, y = np.divmod(np.arange(share.size), problem.n_y)
        names = {"group": [problem.groups[each] for each in z], "z": z, "y": y}
        return pd.DataFrame(names | {name: table[y, z] for name, table in columns.items()})
