"""A log's own decisions as a run."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from fairgym.core.agent import Outcome, Problem
from fairgym.core.checks import Floats
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.envs.feedback import HIDDEN
from fairgym.envs.scorer import Scorer
from fairgym.runner.episode import Episode
from fairgym.runner.holdout_checks import check_holdout
from fairgym.runner.logged import AS_DECIDED, by_decision, check_log, rates_by_context
from fairgym.runner.task import Findings, Task
from fairgym.store.learned import Snapshots

LOG_DECISIONS = f"{__name__}:LogDecisions"


class LogDecisions:
    """The log's decisions, on the population that `by_decision` gives."""

    is_light = True
    never_learns = True

    def __init__(self, problem: Problem, *, lam: float, rng: np.random.Generator) -> None:
        """It needs to know nothing."""

    def policy(self) -> Floats:
        return AS_DECIDED

    def observe(self, x: int, action: int, outcome: Outcome | None) -> None:
        """It has nothing to learn."""


def _against(best: float | Floats, scores: pd.DataFrame) -> pd.DataFrame:
    """With regret against the oracle of the real contexts, which say nothing of a lock-out."""
    if scores.empty:
        return scores
    return scores.assign(regret=best - scores["value"], locked_out=np.nan)


class LogTask(Task):
    """It is played with the log's decision as the context, and reported by the real contexts."""

    def environment(self) -> SelectiveLabelsEnv:
        rules = asdict(self.settings.environment)
        rules["history_rule"] = "accept-all"  # A history only has to use up its rows.
        return SelectiveLabelsEnv(by_decision(self.population), **rules)

    def findings(self, episode: Episode) -> Findings:
        population = self.population
        objective = episode.monitor.objective
        steps = episode.log()
        best = Scorer(population.truth, objective, population).best
        policy, mass = rates_by_context(population)
        played = episode.dynamics.population
        last_step = np.array([len(steps) - 1])
        return Findings(
            steps=_against(best, steps).assign(x=HIDDEN, propensity=np.nan),
            earlier_episodes=_against(best, episode.training.table()),
            snapshots=Snapshots(last_step, np.where(mass > 0, policy, np.nan)[None]),
            groups=episode.monitor.groups().drop(columns="episode").assign(locked_out=np.nan),
            policy=policy,
            mass=mass,
            holdout=check_holdout(played, objective, episode.sampled_policies(), episode.metrics),
            log=check_log(population, episode.problem.utility, None),
        )
