"""One episode's decisions and policies, scored on the truth a chunk at a time."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import entr

from fairgym.core.checks import Floats
from fairgym.core.objective import Objective
from fairgym.envs.dynamics import HIDDEN, Dynamics

# A context is locked out while its recent mean chance of acceptance is under OPEN_CHANCE. The
# mean's weights fall by a factor e over MEMORY_SHARE of the horizon.
OPEN_CHANCE = 0.01
MEMORY_SHARE, LEAST_MEMORY = 0.05, 5
_CHUNK_CELLS = 40_000


class Scorer:
    """What it takes to score policies on one truth by matrix products."""

    def __init__(self, dynamics: Dynamics, objective: Objective) -> None:
        self.dynamics, self.objective = dynamics, objective
        truth = dynamics.truth
        self.table = dynamics.problem.utility.copy()
        self.mass = truth.sum(axis=(1, 2))
        self.by_action = truth.sum(axis=2) @ self.table
        self.delta = objective.terms(truth).delta
        self._best: float | None = None

    def score(self, policies: Floats) -> dict[str, Floats]:
        """Columns for the policies [steps, X]; a row of NaN stands for no policy."""
        if self._best is None and not np.isnan(policies).all():
            self._best = self.objective.solve(self.dynamics.truth).value
        utility = (1 - policies) @ self.by_action[:, 0] + policies @ self.by_action[:, 1]
        balance = self.objective.violation(policies @ self.delta)
        value = (1 - self.objective.lam) * utility - self.objective.lam * balance
        regret = (self._best or 0.0) - value
        return {
            "utility": utility,
            "balance": balance,
            "value": value,
            "regret": np.where(regret < 1e-14, 0.0, regret),
            "entropy": (entr(policies) + entr(1 - policies)) @ self.mass / np.log(2),
        }


class Ledger:
    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._problem = problem = scorer.dynamics.problem
        width = max(problem.n_x, 2 * problem.n_y * problem.n_z)
        self._policies = np.empty((max(_CHUNK_CELLS // width, 1), problem.n_x))
        self._decisions: list[tuple[int, int, int]] = []
        self._chunks: list[dict[str, NDArray[Any]]] = []
        self.steps = 0
        self._counts = np.zeros((2, problem.n_y, problem.n_z))  # people by (a, y, z)
        self._policy_sum = np.zeros(problem.n_x)
        self._policy_steps = 0
        # One imagined step at 1/2 keeps the first policy alone from locking anyone out.
        self._recent_chance, self._recent_weight = np.full(problem.n_x, 0.5), np.ones(1)
        self._locked = np.full(problem.n_x, np.nan)

    def add(self, decision: tuple[int, int, int], policy: Floats | None) -> None:
        self._policies[len(self._decisions)] = np.nan if policy is None else policy
        self._decisions.append(decision)
        self.steps += 1
        if len(self._decisions) == len(self._policies):
            self._flush()

    def close(self) -> None:
        """Score what is pending and give up the buffer, which many short episodes would pile up."""
        self._flush()
        self._policies = self._policies[:1].copy()

    def _flush(self) -> None:
        n = len(self._decisions)
        if n == 0 and self._chunks:
            return
        scorer, policies = self._scorer, self._policies[:n]
        x, hidden, action = np.array(self._decisions, dtype=np.int64).reshape(n, 3).T.copy()
        y, z = np.divmod(hidden, self._problem.n_z)
        t = np.arange(self.steps - n, self.steps)
        self._decisions = []

        counts = np.zeros((n + 1, *self._counts.shape))
        counts[0] = self._counts
        counts[np.arange(1, n + 1), action, y, z] = 1
        counts = counts.cumsum(axis=0)
        self._counts = counts[-1].copy()
        # The action plays the context's part: the decisions are a policy that accepts a=1.
        realised = scorer.objective.terms(counts[1:]).delta[:, 1]

        given = ~np.isnan(policies[:, 0])
        self._policy_sum += policies[given].sum(axis=0)
        self._policy_steps += int(given.sum())
        locked = self._lock_outs(policies, given)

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
                **scorer.score(policies),
                "locked_out": np.where(given, locked @ scorer.mass, np.nan),
            }
        )

    def _lock_outs(self, policies: Floats, given: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which contexts are locked out at each step of a chunk, shape [steps, X]."""
        memory = max(self._problem.horizon * MEMORY_SHARE, LEAST_MEMORY)
        growth = np.exp(np.arange(1, len(policies) + 1) / memory)[:, None]
        weights = growth * given[:, None]
        chance = self._recent_chance + np.cumsum(weights * np.nan_to_num(policies), axis=0)
        weight = self._recent_weight + np.cumsum(weights, axis=0)
        locked = chance < OPEN_CHANCE * weight
        if len(policies):
            self._recent_chance = chance[-1] / growth[-1]
            self._recent_weight = weight[-1] / growth[-1]
            self._locked = np.where(given[-1], locked[-1], np.nan)
        return locked

    def log(self) -> pd.DataFrame:
        self._flush()
        names = self._chunks[0]
        self._chunks = [{name: np.concatenate([c[name] for c in self._chunks]) for name in names}]
        return pd.DataFrame(self._chunks[0])

    def groups(self) -> pd.DataFrame:
        self._flush()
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
