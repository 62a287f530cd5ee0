"""From a study to its runs. All that can be checked without running is checked here."""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import InputError, Notice
from fairgym.core.fingerprint import fingerprint
from fairgym.plugins.agents import ORACLES, AgentSpec
from fairgym.plugins.code import Code
from fairgym.plugins.libraries import own_digest
from fairgym.plugins.metrics import load_metric
from fairgym.plugins.paths import Watched
from fairgym.runner.chance import worse_than_chance
from fairgym.runner.log_task import LOG_DECISIONS, LogTask
from fairgym.runner.players import Player, Roster, is_light, likely_mistakes
from fairgym.runner.progress import Say, explained
from fairgym.runner.stages import Stage, Stages, notes_on
from fairgym.runner.task import OracleTask, Task
from fairgym.store.records import Entry, Identity, Notes
from fairgym.study.grid import Setting, Study
from fairgym.version import __version__

# By an agent's target. Every other agent gets a plain `Task`.
_TASKS: dict[str | type, type[Task]] = {
    **dict.fromkeys(ORACLES, OracleTask),
    LOG_DECISIONS: LogTask,
}


class Plan(NamedTuple):
    entries: list[Entry]
    tasks: list[Task]
    notes: dict[str, Notes]  # by setting
    contexts: dict[str, bytes]  # the file of each table of contexts, by its digest


def make_plan(study: Study, say: Say, try_users_agents: bool = True) -> Plan:
    roster = Roster(study, say)  # before the data, which is slower
    metrics = {name: load_metric(name, spec, study.base) for name, spec in study.metrics.items()}
    all_stages = Stages(say)
    contexts: dict[str, bytes] = {}
    entries: list[Entry] = []
    tasks: dict[str, Task] = {}
    notes: dict[str, Notes] = {}
    said: set[str] = set()
    for setting in study.settings():
        stages = all_stages.of(setting, study.seeds)
        notes[setting.label] = notes_on(stages, setting)
        contexts |= {stage.contexts.digest: stage.contexts.content for stage in stages}
        players = roster.of(setting, stages)
        runs = list(_runs(study, setting, stages, players, metrics))
        for spec, task in runs:
            run = task.settings
            tasks[task.file] = task
            entries.append(
                Entry(setting.label, str(spec.label), run.lam, run.seed, spec.options, task.file)
            )

        mistakes = setting.rules.warnings()
        for player in players:
            mistakes += likely_mistakes(player, setting, stages[0])
        notices = []
        for spec, task in runs[: len(players)]:  # at the first seed and λ
            if task.is_worth_trying(spec.options) and (try_users_agents or task.code.is_installed):
                with explained(f"Still building {spec.label}, to check its options.", say):
                    notices += _try_options(task, spec)
        notes[setting.label].warnings.extend(dict.fromkeys([*mistakes, *notices]))
        for notice in notices:
            if notice not in said:
                said.add(notice)
                say(f"Warning: {notice}")
    return Plan(entries, list(tasks.values()), notes, contexts)


def _runs(
    study: Study,
    setting: Setting,
    stages: list[Stage],
    players: list[Player],
    metrics: dict[str, Code],
) -> Iterator[tuple[AgentSpec, Task]]:
    """One setting's, by seed, then by λ, then by agent."""
    source = own_digest()
    for seed, stage in zip(study.seeds, stages, strict=True):
        originals = fingerprint(stage.population.sample)
        worlds_paths = Watched() if stage.world is None else stage.world.watched
        for lam, player in product(study.lam, players):
            run = Identity(
                fairgym=__version__,
                data_sha256=stage.digest,
                environment=stage.rules,
                scoring=setting.scoring,
                agent=player.identity,
                lam=lam,
                seed=seed,
                source_sha256=source,
                schedule=setting.schedule,
                originals_sha256=originals,
                contexts_sha256=stage.contexts.digest,
                metrics={name: code.digest for name, code in metrics.items()},
            )
            task = _TASKS.get(player.spec.target, Task)(
                settings=run,
                is_light=is_light(player.loaded.cls),
                caps=stage.dataset.caps,
                watched=player.watched.joined(worlds_paths),
                data=stage.data,
                population=stage.population,
                code=player.loaded.code,
                world=stage.world,
                metrics=metrics,
            )
            yield player.spec, task


def _try_options(task: Task, spec: AgentSpec) -> list[str]:
    """Build the agent once, so that a bad option stops the study early. Return its notices."""
    trained_policy = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Notice)
        try:
            with task.code.opened() as (cls, _):
                agent = task.build_agent(cls, task.environment(), np.random.default_rng(0))
                trained_policy = getattr(agent, "trained_policy", None)
        except InputError as error:
            raise InputError(f"{spec.label}: {error}") from None
        except (Exception, SystemExit):
            pass  # A fault in the agent: its own runs will fail, and keep the traceback.
    notices: list[object] = [warning.message for warning in caught if warning.category is Notice]
    contexts = len(task.population.truth)
    if isinstance(trained_policy, np.ndarray) and trained_policy.shape == (contexts,):
        notices.append(worse_than_chance(trained_policy, task.population))
    return [f"{spec.label}: {notice}" for notice in notices if notice is not None]
