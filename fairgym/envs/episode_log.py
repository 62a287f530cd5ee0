"""One episode's steps, scored on the truth a chunk at a time."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairgym.core.agent import Problem
from fairgym.core.cells import unpack_stratum
from fairgym.core.checks import Floats, Ints, Mask
from fairgym.envs.feedback import HIDDEN
from fairgym.envs.late_log import NEVER, LateLog
from fairgym.envs.lock_outs import LockOutTracker
from fairgym.envs.own_metrics import OwnMetrics
from fairgym.envs.periods import PeriodTally
from fairgym.envs.recorder import Chunk
from fairgym.envs.truths import Truths


class EpisodeLog:
    """It has the steps that a `StepRecorder` has handed to `add`.

    Args:
        filled: the episode's, as in `Arrivals`.
    """

    def __init__(
        self, problem: Problem, truths: Truths, metrics: OwnMetrics, filled: list[Mask]
    ) -> None:
        self._metrics = metrics
        self._filled = filled
        self._problem = problem
        self._shape = problem.n_x, problem.n_y, problem.n_z
        self._truths = truths
        self._objective = truths.at_start.objective
        self._lock_outs = LockOutTracker(problem)
        self._chunks: list[dict[str, NDArray[Any]]] = []  # the log's columns
        self.n_steps = 0
        self.late = LateLog()
        strata = problem.n_y, problem.n_z
        self._people = np.zeros((2, *strata))  # by (a, y, z)
        self._labels = np.zeros(strata, int)
        self._mass = np.zeros(strata)  # the truth's P(y, z), summed over steps
        self.periods = PeriodTally(problem)

    def add(self, chunk: Chunk) -> None:
        decisions = chunk.decisions
        y, z = unpack_stratum(decisions.stratum, self._shape)
        is_revealed = decisions.y != HIDDEN
        columns = {
            "t": self.n_steps + np.arange(len(y)),
            "x": decisions.x,
            "action": decisions.action,
            "revealed": is_revealed,
            "y": decisions.y,
            "z": decisions.z,
            "realised_utility": self._problem.utility[y, decisions.action],
            "realised_balance": self._realised_balance(decisions.action, y, z),
        }
        for name, by_policy in chunk.truths.scorer.score(chunk.policies).items():
            columns[name] = by_policy.repeat(chunk.lasted)
        columns["locked_out"] = self._lock_outs.follow(chunk)
        for name, by_group in chunk.truths.by_group.items():
            for group in range(self._problem.n_z):
                columns[f"{name}_{group}"] = by_group[:, group].repeat(chunk.lasted)
        policy_by_step = np.arange(len(chunk.policies)).repeat(chunk.lasted)
        columns["true_y"] = y
        columns["true_z"] = z
        columns["propensity"] = chunk.policies[policy_by_step, decisions.x]
        first_steps = self.n_steps + chunk.bounds
        by_metric = self._metrics.score(chunk.policies, chunk.truths.scorer.truth, first_steps)
        for name, by_policy in by_metric.items():
            columns[name] = by_policy[policy_by_step]
        if self._problem.delay:
            columns["wait"] = np.where(is_revealed, 0, NEVER)
            self.late.add_strata(decisions.stratum)
        self._chunks.append(columns)
        self.periods.add(chunk, first_step=self.n_steps)
        self.n_steps += len(y)
        self._tally(chunk, labelled=decisions.stratum[is_revealed])

    def _realised_balance(self, actions: Ints, y: Ints, z: Ints) -> Floats:
        """Count these people in, and return the balance of all decisions so far, after each."""
        people = np.zeros((len(y) + 1, *self._people.shape))
        people[0] = self._people
        people[np.arange(1, len(y) + 1), actions, y, z] = 1
        people = people.cumsum(axis=0)
        self._people = people[-1].copy()
        # The action plays the context's part: the decisions are a policy that accepts a=1.
        return self._objective.violation(self._objective.terms(people[1:]).delta[:, 1])

    def _tally(self, chunk: Chunk, labelled: Ints) -> None:
        scorer = chunk.truths.scorer
        steps = np.broadcast_to(chunk.lasted[:, None].astype(float), chunk.policies.shape)
        self._mass += scorer.by_stratum(steps)
        self._labels += self._counted(labelled)

    def _counted(self, strata: Ints) -> Ints:
        return np.bincount(strata, minlength=self._labels.size).reshape(self._labels.shape)

    def steps(self) -> pd.DataFrame:
        whole = {
            name: np.concatenate([chunk[name] for chunk in self._chunks])
            for name in self._chunks[0]
        }
        self._chunks = [whole]
        if self._filled:
            whole["true_y"][np.concatenate(self._filled)[: self.n_steps]] = HIDDEN
        if self._problem.delay:
            self.late.write_into(whole)
        return pd.DataFrame(whole)

    def groups(self) -> pd.DataFrame:
        people = self._people.sum(axis=0)
        accepted = self._people[1]
        if self.n_steps:
            share = self._mass / self.n_steps
        else:
            share = self._truths.at_start.truth.sum(axis=0)
        with np.errstate(invalid="ignore"):
            by_stratum = {
                "people": people.astype(int),
                "accepted": accepted.astype(int),
                "acceptance_rate": accepted / people,
                "labels": self._labels + self._counted(self.late.strata()),
                "share": share,
                "expected_acceptance": self.periods.accepted.sum(0) / self.periods.mass.sum(0),
                "locked_out": self._lock_outs.by_stratum,
            }
        z, y = np.divmod(np.arange(share.size), self._problem.n_y)
        names = {"group": [self._problem.groups[group] for group in z], "z": z, "y": y}
        return pd.DataFrame(names | {name: table[y, z] for name, table in by_stratum.items()})

    def people(self) -> pd.DataFrame:
        return self._truths.people()
