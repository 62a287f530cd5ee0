"""One run as a self-contained piece of work, for any process on any machine."""

import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats
from fairgym.core.fingerprint import fingerprint, left_out
from fairgym.core.settings import Options
from fairgym.data.population import Population
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.plugins.code import Code
from fairgym.plugins.models import unpacked
from fairgym.plugins.paths import Watched
from fairgym.plugins.worlds import WorldCode
from fairgym.runner.episode import Episode
from fairgym.runner.holdout_checks import check_holdout
from fairgym.runner.logged import check_log
from fairgym.store.folder import run_file_name
from fairgym.store.learned import Snapshots
from fairgym.store.records import HoldoutChecks, Identity, LogChecks
from fairgym.study.schedule import Schedule

MOST_CONTEXTS = 50_000  # With more, as on a wide table, only a run's last policy is kept.
_checks_of_fixed_rules: dict[object, HoldoutChecks | None] = {}


class Findings(NamedTuple):
    """What a task makes of its finished episode."""

    steps: pd.DataFrame
    earlier_episodes: pd.DataFrame
    snapshots: Snapshots
    groups: pd.DataFrame
    policy: Floats  # the last one, by the population's contexts
    mass: Floats  # of those contexts, at the end; in a world, at the last step
    holdout: HoldoutChecks | None
    log: LogChecks | None


@dataclass(frozen=True)
class Task:
    """All that one run is handed. Its class and every field name its file, unless opted out."""

    settings: Identity
    is_light: bool  # whether its agent says that it loads nothing heavy, and steps quickly
    caps: tuple[tuple[str, float], ...]  # the dataset's
    watched: Watched  # A run records what these hold: see `runner.staleness`.
    data: Options = left_out("it is the study's wording for the dataset, whose hash counts")
    # Not by its own arrays: some are fitted, and so their last digits depend on the machine.
    population: Population = left_out("it is made from the dataset and the rules, which count")
    code: Code = left_out("its digest is in `settings`")
    world: WorldCode | None = left_out("its digest is in the dataset's", default=None)
    metrics: dict[str, Code] = left_out("their digests are in `settings`", default_factory=dict)

    @cached_property
    def key(self) -> str:
        return fingerprint(self)[:16]

    @property
    def file(self) -> str:
        run = self.settings
        return run_file_name(run.agent.name, run.lam, run.seed, self.key)

    @property
    def schedule(self) -> Schedule:
        return self.settings.schedule

    def is_worth_trying(self, stated: Options) -> bool:
        """Whether to build its agent before any run, given the options that the study states."""
        return True

    def environment(self) -> SelectiveLabelsEnv:
        env = SelectiveLabelsEnv(self.population, **asdict(self.settings.environment))
        env.problem = replace(env.problem, **asdict(self.schedule))
        return env

    def build_agent(self, cls: type, env: SelectiveLabelsEnv, rng: np.random.Generator) -> Any:
        return cls(env.problem, lam=self.settings.lam, rng=rng, **self._keywords(env))

    def _keywords(self, env: SelectiveLabelsEnv) -> Options:
        return unpacked(copy.deepcopy(self.settings.agent.options))

    def findings(self, episode: Episode) -> Findings:
        policy = episode.monitor.policy
        assert policy is not None
        snapshots = episode.snapshots()
        if episode.problem.wide or episode.problem.n_x > MOST_CONTEXTS:
            snapshots = Snapshots(snapshots.steps[-1:], snapshots.policies[-1:])
        return Findings(
            steps=episode.log(),
            earlier_episodes=episode.training.table(),
            snapshots=snapshots,
            groups=episode.monitor.groups().drop(columns="episode"),
            policy=policy,
            mass=episode.dynamics.arrivals.joint().sum(axis=(1, 2)),
            holdout=self._holdout_checks(episode),
            log=check_log(self.population, episode.problem.utility, policy),
        )

    def _holdout_checks(self, episode: Episode) -> HoldoutChecks | None:
        """A rule that never changes, such as the oracle's, is checked once for all its seeds."""
        policies = episode.sampled_policies()
        objective = episode.monitor.objective
        check = partial(check_holdout, self.population, objective, metrics=episode.metrics)
        if np.ptp(policies, axis=0).any():
            return check(policies)
        run = self.settings
        rule = run.data_sha256, run.environment, objective, fingerprint((policies[0], run.metrics))
        if rule not in _checks_of_fixed_rules:
            _checks_of_fixed_rules[rule] = check(policies[:1])
        return _checks_of_fixed_rules[rule]


class OracleTask(Task):
    """Its agent is handed the truth."""

    @property
    def schedule(self) -> Schedule:
        """An oracle is the yardstick, so no rounds or end to learning bind it."""
        return Schedule(episodes=self.settings.schedule.episodes)

    def is_worth_trying(self, stated: Options) -> bool:
        """A table's oracle needs its models fitted, and without options has nothing to refuse."""
        return bool(stated) or self.population.truth_moves

    def _keywords(self, env: SelectiveLabelsEnv) -> Options:
        return {**super()._keywords(env), "truth": env.dynamics.arrivals.for_oracle()}
