"""The public surface of the installed fairgym, as plain data.

`python tests/released/surface.py > tests/released/NAME.json` pins a release. Never regenerate a
file that is there: add one.
"""

import contextlib
import dataclasses
import importlib.metadata
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import fairgym
import fairgym_agents
from fairgym.cli import main

COMMANDS = ("compare", "run", "report", "describe", "agents")
# Shared between fairgym's own layers, and promised to nobody.
INTERNAL = {"details", "dynamics", "watchers", "on_decision", "on_reset", "driver", "is_light"}
INTERNAL |= {"on_decisions", "originals"}
TABLES = ("summary", "runs", "differences", "groups", "missing")


def parameters(function):
    """Each named parameter's default, with its place if it can be given by position."""
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.VAR_KEYWORD:
            found["**"] = {}
        elif each.kind is not each.VAR_POSITIONAL:
            found[each.name] = {
                "default": "required" if each.default is each.empty else repr(each.default)
            }
            if each.kind is not each.KEYWORD_ONLY:
                found[each.name]["place"] = place
    return found


def is_public(name):
    return not name.startswith("_") and name not in INTERNAL


def is_ours(cls):
    return cls.__module__.startswith("fairgym")


def constructor(cls):
    """Its parameters, with those that it passes on to its base classes."""
    found = {}
    for base in filter(is_ours, cls.__mro__):
        for name in ("__init__", "__new__"):
            if name in vars(base) and not getattr(base, "_is_protocol", False):
                own = parameters(getattr(base, name))
                found = own | found
                if "**" not in own:
                    return found
    return found


def members(cls):
    found = {}
    for base in filter(is_ours, reversed(cls.__mro__)):
        found |= {name: {} for name in vars(base).get("__annotations__", {})}
        for name, member in vars(base).items():
            found[name] = parameters(member) if inspect.isfunction(member) else {}
    return {name: member for name, member in found.items() if is_public(name)}


def names(module):
    found = {}
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.isclass(item):
            bases = [b for b in item.__mro__[1:] if not is_ours(b) or b.__name__ in module.__all__]
            found[name] = {
                "constructor": constructor(item),
                "members": members(item),
                "bases": keys(base.__name__ for base in bases),
            }
        elif inspect.ismodule(item):
            found[name] = names(item)
        else:
            found[name] = parameters(item) if callable(item) else {}
    return found


def keys(items):
    return {str(item): {} for item in items}


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return keys(re.findall(r"^  (?:-h, )?(--[a-z-]+)", text.getvalue(), re.MULTILINE))


def attributes(item):
    """An attribute may become a property."""
    classes = filter(is_ours, type(item).__mro__)
    computed = [k for cls in classes for k, v in vars(cls).items() if isinstance(v, property)]
    own = dataclasses.asdict(item) if dataclasses.is_dataclass(item) else vars(item)
    return keys(filter(is_public, [*own, *computed]))


def surface(folder):
    env = gym.make("fairgym/Synthetic-v0", n_x=2, models=2, horizon=3).unwrapped
    monitor, given = fairgym.Monitor(env), {"lam": 0.5, "rng": np.random.default_rng(0)}
    results = fairgym.compare(
        "synthetic", ["bayes(k=2)"], lam=0, seeds=2, steps=5, jobs=1, out=folder, progress=False
    )
    instances = [env, env.problem, results, fairgym.RunsFailed("")]
    instances += [fairgym.DirichletBelief(2, 2, 2), fairgym.FiniteBelief(env.problem.models)]
    for name in ("Bayes", "Thompson", "Marginal", "Explorer", "Optimistic", "BayesOptimal"):
        instances.append(getattr(fairgym_agents, name)(env.problem, **given))
    written = [path.name for path in Path(folder).iterdir() if not path.name.startswith(".")]
    return {
        "fairgym": names(fairgym),
        "fairgym_agents": names(fairgym_agents),
        "attributes": {type(each).__name__: attributes(each) for each in instances},
        "agent names": {
            point.name: point.value
            for point in importlib.metadata.entry_points(group="fairgym.agents")
        },
        "environments": {
            name: {"scalar": spec.entry_point, "vector": spec.vector_entry_point}
            for name, spec in gym.registry.items()
            if name.startswith("fairgym/")
        },
        "info": keys(env.reset()[1]),
        "flags": {"fairgym": flags([])} | {name: flags([name]) for name in COMMANDS},
        "files": keys(written),
        "columns": {
            "to_frame": keys(monitor.to_frame()),
            "monitor groups": keys(monitor.groups()),
            "load_results": keys(fairgym.load_results(folder)),
            **{name: keys(getattr(results, name)) for name in TABLES},
            **{path.name: keys(pd.read_csv(path)) for path in sorted(Path(folder).glob("*.csv"))},
        },
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(surface(scratch), indent=1, sort_keys=True))
