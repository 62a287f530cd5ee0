"""From a study to its runs. All that can be checked without running is checked here."""

import hashlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.data.compas import load_compas
from fairgym.data.dataset import Generated, Rows
from fairgym.data.synthetic import load_synthetic
from fairgym.envs.dynamics import Dynamics
from fairgym.plugins.agents import ORACLE, AgentSpec, complete_options, load_agent
from fairgym.runner.task import Task
from fairgym.store.folder import slug
from fairgym.study.spec import Setting, Study
from fairgym.version import __version__

Say = Callable[[str], None]


class Plan(NamedTuple):
    """`entries` name each run for the manifest; two of them may share a task."""

    entries: list[dict[str, Any]]
    tasks: list[Task]
    warnings: list[str]


def make_plan(study: Study, say: Say) -> Plan:
    loaded = {spec.target: load_agent(spec.target, study.base) for spec in study.agents}
    datasets: dict[str, tuple[Rows | Generated, str]] = {}
    entries, tasks = [], {}
    warnings: list[str] = []
    for setting in study.settings():
        inherited = setting.scoring | {"conventions": study.conventions}
        options = [complete_options(a, loaded[a.target].cls, inherited) for a in study.agents]
        environment: dict[str, Any] = {}
        for seed in study.seeds:
            data = dict(setting.data)
            if data.get("problem_seed") == "run":
                data["problem_seed"] = seed
            if repr(data) not in datasets:
                dataset = _load(data, study.base, say, warnings)
                datasets[repr(data)] = dataset, dataset.digest()
            dataset, digest = datasets[repr(data)]
            environment = environment or _environment(setting, dataset)
            for lam in study.lam:
                for spec, own in zip(study.agents, options, strict=True):
                    agent = loaded[spec.target]
                    name = AgentSpec(spec.target).short_name()
                    settings = {
                        "fairgym": __version__,
                        "data_sha256": digest,
                        "environment": environment,
                        "scoring": setting.scoring,
                        "agent": {"name": name, "options": own, "code_sha256": agent.digest},
                        "lam": lam,
                        "seed": seed,
                    }
                    text = json.dumps(settings, sort_keys=True, default=repr)
                    key = hashlib.sha256(text.encode()).hexdigest()[:16]
                    file = f"runs/{slug(name)}-lam{lam:g}-seed{seed}-{key}.parquet"
                    is_oracle = spec.target == ORACLE
                    tasks[key] = Task(
                        key, file, settings, data, dataset, agent.payload, agent.root, is_oracle
                    )
                    if seed == study.seeds[0] and lam == study.lam[0]:
                        _try_options(tasks[key], spec)
                    names = {
                        "setting": setting.label,
                        "agent": spec.label,
                        "lam": lam,
                        "seed": seed,
                    }
                    entries.append(names | {"options": spec.options, "file": file})
    return Plan(entries, list(tasks.values()), warnings)


def _load(data: dict[str, Any], base: Path, say: Say, warnings: list[str]) -> Rows | Generated:
    source, options = data["source"], {k: v for k, v in data.items() if k != "source"}
    if source == "compas":
        return load_compas(**options)
    if source == "synthetic":
        return load_synthetic(**options)
    from fairgym.data.table.load import load_table

    path = base / Path(source).expanduser()
    if not path.exists() and re.fullmatch(r"\w+", source):
        raise checks.unknown("data", source, ["compas", "synthetic", "or the path of a file"])
    table = load_table(path, **options)
    say(table.description())
    warnings += table.warnings
    return table.rows


def _environment(setting: Setting, dataset: Rows | Generated) -> dict[str, Any]:
    """The environment's settings with the defaults filled in."""
    dynamics = Dynamics(dataset, **setting.environment)
    problem = dynamics.problem
    return {
        "feedback": problem.feedback,
        "arrivals": dynamics.arrivals,
        "horizon": problem.horizon,
        "utility": problem.utility.tolist(),
    }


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
