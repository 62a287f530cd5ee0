"""From a study to its runs. All that can be checked without running is checked here."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import InputError
from fairgym.core.metrics import utility
from fairgym.data.dataset import Dataset
from fairgym.data.population import Population
from fairgym.envs.rules import Rules
from fairgym.plugins.agents import ORACLE, REJECT_ALL, AgentSpec, complete_options, load_agent
from fairgym.runner.task import Task
from fairgym.store.folder import slug
from fairgym.store.records import AgentIdentity, Entry, Identity, Notes
from fairgym.study.spec import Section, Setting, Study
from fairgym.version import __version__

Say = Callable[[str], None]


class Plan(NamedTuple):
    entries: list[Entry]
    tasks: list[Task]
    notes: dict[str, Notes]  # by setting


class _Stage(NamedTuple):
    """A setting at one seed."""

    data: Section
    dataset: Dataset
    digest: str
    rules: Rules
    population: Population


class _Stages:
    """Loads each dataset once, however many settings and seeds share it."""

    def __init__(self, say: Say) -> None:
        self._say, self._described = say, set[str]()
        self._datasets: dict[str, tuple[Dataset, str]] = {}
        self._populations: dict[tuple[str, Rules], tuple[Rules, Population]] = {}

    def at(self, setting: Setting, seed: int) -> _Stage:
        data = setting.data_at(seed)
        if (key := repr(data)) not in self._datasets:
            dataset = setting.source_at(seed).load()
            self._datasets[key] = dataset, dataset.digest()
            if dataset.notes and repr(setting.data) not in self._described:
                self._described.add(repr(setting.data))
                self._say(dataset.description())
        dataset, digest = self._datasets[key]
        if (key, setting.rules) not in self._populations:
            self._populations[key, setting.rules] = setting.rules.on(dataset)
        return _Stage(data, dataset, digest, *self._populations[key, setting.rules])


def make_plan(study: Study, say: Say) -> Plan:
    load = cache(partial(load_agent, base=study.base))
    for spec in study.agents:
        load(spec.target)  # A mistake here is quicker to find than one in the data.
    all_stages, entries, tasks, notes = _Stages(say), [], {}, {}
    for setting in study.settings():
        stages = [all_stages.at(setting, seed) for seed in study.seeds]
        notes[setting.label] = _notes(stages)
        agents = study.agents + _further_references(study.agents, stages)
        inherited = asdict(setting.scoring) | {"conventions": study.conventions}
        options = [complete_options(spec, load(spec.target).cls, inherited) for spec in agents]
        for seed, stage in zip(study.seeds, stages, strict=True):
            for lam, (spec, own) in product(study.lam, zip(agents, options, strict=True)):
                agent, name = load(spec.target), AgentSpec(spec.target).short_name()
                who = AgentIdentity(name, own, agent.digest)
                run = Identity(
                    __version__, stage.digest, stage.rules, setting.scoring, who, lam, seed
                )
                file = f"runs/{slug(name)}-lam{lam:g}-seed{seed}-{run.key()}.parquet"
                code = agent.payload, agent.root, spec.target == ORACLE
                tasks[file] = Task(file, run, stage.data, stage.population, *code)
                if seed == study.seeds[0] and lam == study.lam[0]:
                    _try_options(tasks[file], spec)
                entries.append(Entry(setting.label, str(spec.label), lam, seed, spec.options, file))
    return Plan(entries, list(tasks.values()), notes)


def _notes(stages: list[_Stage]) -> Notes:
    datasets = list({id(stage.dataset): stage.dataset for stage in stages}.values())
    truth = datasets[0].statement(str(stages[0].rules.arrivals))
    if len(datasets) > 1:
        truth.append("Each seed has its own data; this describes the first's.")
    return Notes(truth, list(dict.fromkeys(w for each in datasets for w in each.warnings)))


def _further_references(agents: list[AgentSpec], stages: list[_Stage]) -> list[AgentSpec]:
    """Reject-all, where it beats accept-all."""
    lead = 0.0
    for stage in stages:
        truth, table = stage.population.truth, stage.rules.utility
        lead += utility(np.zeros(len(truth)), truth, table) - utility(
            np.ones(len(truth)), truth, table
        )
    is_there = any(REJECT_ALL in (spec.target, spec.label) for spec in agents)
    return [AgentSpec(REJECT_ALL, label=REJECT_ALL)] if lead > 1e-9 and not is_there else []


def _try_options(task: Task, spec: AgentSpec) -> None:
    """Build the agent once, so that a bad option stops the study before it starts."""
    if task.is_oracle and not spec.options:
        return
    try:
        task.build_agent(task.environment(), np.random.default_rng(0))
    except InputError as error:
        raise InputError(f"{spec.label}: {error}") from None
    except (Exception, SystemExit):
        return  # A fault in the agent: its own runs will fail, and keep the traceback.
