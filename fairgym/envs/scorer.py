"""Scoring many policies at once, on one truth or each on its own."""

from functools import cached_property

import numpy as np

from fairgym.core.cells import count_strata
from fairgym.core.checks import Floats, as_utility
from fairgym.core.metrics import NO_MASS, conditional
from fairgym.core.objective import Objective
from fairgym.data.population import Population
from fairgym.envs.metric_table import GAPS

_ROUNDING = 1e-13


def _through(policies: Floats, table: Floats) -> Floats:
    """[n, X] times [X, C], or each row times its own of [n, X, C]."""
    return policies @ table if table.ndim == 2 else np.einsum("nx,nxc->nc", policies, table)


def _bits(policies: Floats) -> Floats:
    """The entropy of each chance."""
    bits = np.zeros(policies.shape)
    # Most chances are 0 or 1, and the logarithm is the dearest thing here.
    is_mixed = (policies != 0) & (policies != 1)
    chances = policies[is_mixed]
    bits[is_mixed] = -chances * np.log2(chances) - (1 - chances) * np.log2(1 - chances)
    return bits


class Measures:
    """What is linear in a policy, as tables: for one joint [X, Y, Z], or for each of a stack."""

    def __init__(self, truth: Floats, objective: Objective) -> None:
        n_y, n_z = truth.shape[-2:]
        self._objective = objective
        self._n_z = n_z
        self._mass = truth.sum(axis=(-2, -1))[..., None]
        self._by_action = truth.sum(axis=-1) @ as_utility(objective.utility, n_y)
        self._bad = truth[..., :1, :].sum(axis=-1)
        self._delta = objective.terms(truth).delta
        # The people whom each gap is taken over, [..., X, gaps, Z], and each group's P(x) in them.
        among = [truth[..., gap.outcomes(n_y), :].sum(axis=-2) for gap in GAPS.values()]
        people = np.stack(among, axis=-2)
        self._is_there = people.sum(axis=-3) > NO_MASS
        self._by_group = conditional(people, -3).reshape(*truth.shape[:-2], len(GAPS) * n_z)

    def measure(self, policies: Floats) -> dict[str, Floats]:
        """Utility, balance, value and the gaps of the policies [n, X]. They need no oracle."""
        return self.scores(policies) | self.gaps(policies)

    def scores(self, policies: Floats) -> dict[str, Floats]:
        of_refused = _through(1 - policies, self._by_action[..., :1])
        of_accepted = _through(policies, self._by_action[..., 1:])
        utility = (of_refused + of_accepted)[:, 0]
        balance = self._objective.violation(_through(policies, self._delta))
        value = (1 - self._objective.lam) * utility - self._objective.lam * balance
        return {"utility": utility, "balance": balance, "value": value}

    def gaps(self, policies: Floats) -> dict[str, Floats]:
        rates = _through(policies, self._by_group).reshape(len(policies), len(GAPS), self._n_z)
        highest = rates.max(axis=2, where=self._is_there, initial=0)
        lowest = rates.min(axis=2, where=self._is_there, initial=1)
        gaps = highest - lowest
        gaps[gaps < _ROUNDING] = 0
        gaps[np.isnan(policies[:, 0])] = np.nan
        return dict(zip(GAPS, gaps.T, strict=True))

    def acceptance(self, policies: Floats) -> dict[str, Floats]:
        accepted = _through(policies, self._mass)[:, 0]
        bad = _through(policies, self._bad)[:, 0]
        return {
            "accepted_share": accepted.clip(max=1),
            "bad_rate": np.divide(bad, accepted, out=0 * accepted, where=accepted > 0),
        }


class Scorer:
    """`truth` is [X, Y, Z], or [n, X, Y, Z] for n policies on a truth that moves.

    The oracle is the optimum on the truth, unless `population` has another.
    """

    def __init__(
        self, truth: Floats, objective: Objective, population: Population | None = None
    ) -> None:
        n_strata = count_strata(truth.shape)
        self.truth = truth
        self.objective = objective
        # Products with this are several times quicker than sums over the short axes.
        self._flat = truth.reshape(*truth.shape[:-2], n_strata)
        self.mass = self._flat @ np.ones(n_strata)
        self._population = population
        self._is_exact = population is None or population.oracle_is_exact

    @cached_property
    def best(self) -> float | Floats:
        """The oracle's value."""
        if self.truth.ndim == 4:
            return self._best_at_each_step()
        if self._population is None or self._is_exact:
            return self.objective.solve(self.truth).value
        policy = self.objective.solve(self._population.oracle().joint).policy
        return self.objective.value(policy, self.truth)

    def _best_at_each_step(self) -> Floats:
        n_y, n_z = self.truth.shape[-2:]
        if self.objective.lam == 0:
            by_action = self._flat @ as_utility(self.objective.utility, n_y).repeat(n_z, axis=0)
            return np.asarray(np.maximum(by_action[..., 0], by_action[..., 1]).sum(axis=1))
        is_new = np.append(True, (self.truth[1:] != self.truth[:-1]).any(axis=(1, 2, 3)))
        values = np.array(
            [self.objective.solve(self.truth[i]).value for i in np.flatnonzero(is_new)]
        )
        return np.asarray(values[is_new.cumsum() - 1])

    def share_of(self, chances: Floats) -> Floats:
        """The mean over people of each row of `chances`, [n, X]."""
        return _through(chances, self.mass[..., None])[:, 0]

    def by_stratum(self, weights: Floats) -> Floats:
        """Σ weights[n, x] · truth[x, y, z], shape [Y, Z]."""
        if self.truth.ndim == 4:
            return np.tensordot(weights, self.truth, 2)
        return np.tensordot(weights.sum(axis=0), self.truth, 1)

    def strata(self) -> Floats:
        """P(y, z), shape [..., Y, Z]."""
        flat = np.ones(self.truth.shape[-3]) @ self._flat
        return flat.reshape(*flat.shape[:-1], *self.truth.shape[-2:])

    def last_truth(self) -> Floats:
        return self.truth[-1] if self.truth.ndim == 4 else self.truth

    def score(self, policies: Floats) -> dict[str, Floats]:
        """The log's columns for the policies [n, X]; a row of NaN stands for no policy."""
        measures, measured = self._measures_for(policies)
        scores = measures.scores(measured)
        return {
            **scores,
            "regret": self._regret(scores["value"]),
            "entropy": self.share_of(_bits(policies)),
            **measures.gaps(measured),
            **measures.acceptance(measured),
        }

    @cached_property
    def _measures(self) -> Measures:
        return Measures(self.truth, self.objective)

    def _measures_for(self, policies: Floats) -> tuple[Measures, Floats]:
        """Tables, and the policies to put through them.

        Tables for each step's own truth would cost several solves a step. But every measure
        depends on a policy only through the joint of (a, y, z), which is far smaller. There the
        action plays the context's part, and the policy accepts a=1.
        """
        if self.truth.ndim == 3:
            return self._measures, policies
        by_action = np.stack([1 - policies, policies], axis=1) @ self._flat
        decided = by_action.reshape(len(policies), 2, *self.truth.shape[-2:])
        as_decided = np.where(np.isnan(policies[:, :1]), np.nan, [0.0, 1.0])
        return Measures(decided, self.objective), as_decided

    def _regret(self, value: Floats) -> Floats:
        if np.isnan(value).all():  # Then the oracle need not be fitted.
            return value
        regret = self.best - value
        lost = regret if self._is_exact else np.abs(regret)
        return np.where(lost < _ROUNDING, 0.0, regret)
