"""From a study to its runs. All that can be checked without running is checked here."""

from collections.abc import Callable
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from fairgym.core.checks import InputError
from fairgym.data.dataset import Generated, Rows
from fairgym.envs.dynamics import Dynamics
from fairgym.plugins.agents import ORACLE, AgentSpec, complete_options, load_agent
from fairgym.runner.task import Task
from fairgym.store.folder import slug
from fairgym.store.records import AgentIdentity, Entry, Identity
from fairgym.study.spec import Study
from fairgym.version import __version__

Say = Callable[[str], None]


class Plan(NamedTuple):
    entries: list[Entry]
    tasks: list[Task]
    warnings: list[str]


def make_plan(study: Study, say: Say) -> Plan:
    loaded = {spec.target: load_agent(spec.target, study.base) for spec in study.agents}
    datasets: dict[str, tuple[Rows | Generated, str]] = {}
    entries, tasks = [], {}
    for setting in study.settings():
        inherited = asdict(setting.scoring) | {"conventions": study.conventions}
        options = [complete_options(a, loaded[a.target].cls, inherited) for a in study.agents]
        rules = None
        for seed in study.seeds:
            data = setting.data_at(seed)
            if repr(data) not in datasets:
                dataset = setting.source_at(seed).load()
                datasets[repr(data)] = dataset, dataset.digest()
                if isinstance(dataset, Rows) and dataset.notes:
                    say(dataset.description())
            dataset, digest = datasets[repr(data)]
            rules = rules or Dynamics(dataset, setting.rules).rules
            for lam in study.lam:
                for spec, own in zip(study.agents, options, strict=True):
                    agent, name = loaded[spec.target], AgentSpec(spec.target).short_name()
                    who = AgentIdentity(name, own, agent.digest)
                    run = Identity(__version__, digest, rules, setting.scoring, who, lam, seed)
                    file = f"runs/{slug(name)}-lam{lam:g}-seed{seed}-{run.key()}.parquet"
                    is_oracle = spec.target == ORACLE
                    tasks[file] = Task(
                        file, run, data, dataset, agent.payload, agent.root, is_oracle
                    )
                    if seed == study.seeds[0] and lam == study.lam[0]:
                        _try_options(tasks[file], spec)
                    entries.append(
                        Entry(setting.label, str(spec.label), lam, seed, spec.options, file)
                    )
    warnings = [warning for dataset, _ in datasets.values() for warning in dataset.warnings]
    return Plan(entries, list(tasks.values()), warnings)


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
