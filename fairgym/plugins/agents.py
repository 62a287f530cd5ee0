"""From what a user writes, such as `bayes(k=32)` or `mine.py:Mine`, to an agent class."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.core.metrics import CRITERIA
from fairgym.core.settings import Options
from fairgym.plugins.code import Loaded, entry_points, load_code
from fairgym.plugins.naming import AGENT, Named, parse_named

ACCEPT_ALL = "accept-all"
REJECT_ALL = "reject-all"
ORACLE = "oracle"
FARSIGHTED_ORACLE = "farsighted-oracle"
ORACLES = (ORACLE, FARSIGHTED_ORACLE)
REFERENCES = (ACCEPT_ALL, ORACLE)
_GIVEN_BY_RUNNER = {"lam", "rng", "truth"}
# The study's settings that an agent inherits if it has such an option, with their possible values.
_INHERITED = {
    "p": (1, 2),
    "weighted": (True, False),
    "criterion": CRITERIA,
    "conventions": ("stated", "paper"),
}


@dataclass(frozen=True)
class AgentSpec(Named):
    """An agent as a study names it, before its code is loaded."""

    label: str | None = None


def parse_agent(text: str) -> AgentSpec:
    named = parse_named(text, AGENT)
    return AgentSpec(named.target, named.options)


def load_agent(target: str | type, base: Path) -> Loaded:
    loaded = load_code(target, base, AGENT)
    _check_protocol(loaded.cls)
    return loaded


def owns_loop(agent: Any) -> bool:
    return hasattr(agent, "learn") and not hasattr(agent, "observe")


def has_start(agent: Any) -> bool:
    """Whether it has a `start` that can take a history, and not something else of that name."""
    try:
        arguments = ["self", "history"] if inspect.isclass(agent) else ["history"]
        inspect.signature(agent.start).bind(*arguments)
    except (AttributeError, TypeError, ValueError):
        return False
    return True


def optional_method(agent: Any, name: str) -> Callable[[], Any] | None:
    """Its method of that name, if it takes no arguments. Anything else has another purpose."""
    if inspect.isdatadescriptor(getattr(type(agent), name, None)):  # A property is not read.
        return None
    try:
        method = getattr(agent, name)
        inspect.signature(method).bind()
    except (AttributeError, LookupError, TypeError, ValueError):
        return None
    return method if inspect.isroutine(method) else None


def _check_protocol(cls: type) -> None:
    if not callable(getattr(cls, "policy", None)):
        raise InputError(f"the agent {cls.__name__} needs a method policy()")
    if not hasattr(cls, "observe") and not owns_loop(cls):
        raise InputError(
            f"the agent {cls.__name__} needs a method observe(x, action, outcome), or "
            "learn(env, steps) if it runs its own loop"
        )
    try:
        inspect.signature(cls).bind_partial(None, lam=0.0, rng=None)
    except TypeError:
        raise InputError(
            f"the agent {cls.__name__} must start with __init__(self, problem, *, lam, rng)"
        ) from None


def options_of(cls: type) -> tuple[Options, bool]:
    """An agent's options with their defaults, and whether it takes any others.

    A constructor with **keywords is taken to pass them on to its base class's.
    """
    options: dict[str, Any] = {}
    for base in cls.__mro__[:-1]:
        if "__init__" not in vars(base):
            continue
        parameters = list(inspect.signature(vars(base)["__init__"]).parameters.values())
        for parameter in parameters[2:]:  # after self and the problem
            is_variadic = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            if not is_variadic and parameter.name not in _GIVEN_BY_RUNNER:
                options.setdefault(parameter.name, parameter.default)
        if parameters[-1].kind is not inspect.Parameter.VAR_KEYWORD:
            return options, False
    return options, True


def _inherited_names(defaults: Options) -> set[str]:
    """The study's settings that an agent takes. A default such as p=0.1 means something else."""
    names = set()
    for name, values in _INHERITED.items():
        default = defaults.get(name, "")
        is_unset = default is None or default is inspect.Parameter.empty
        is_one_of_ours = isinstance(default, str | int | float) and default in values
        if is_unset or is_one_of_ours:
            names.add(name)
    if "p" in defaults and "p" not in names:  # Then it is not balance that `weighted` speaks of.
        names.discard("weighted")
    return names


def misses_criterion(cls: type) -> bool:
    """Whether the agent asks for a form of balance, but cannot be told the criterion."""
    defaults, _ = options_of(cls)
    names = _inherited_names(defaults)
    return bool(names & {"p", "weighted"}) and "criterion" not in names


def limits_of(options: Options) -> dict[str, float]:
    """The limits among an agent's options. A `limit` counts only beside a form of balance."""
    names = ["limit", "quota", "bad_rate"] if "criterion" in options else ["quota", "bad_rate"]
    return {name: options[name] for name in names if type(options.get(name)) in (int, float)}


def complete_options(spec: AgentSpec, cls: type, inherited: Options) -> Options:
    """The agent's own options, checked, over those of `inherited` that it has a name for."""
    defaults, takes_others = options_of(cls)
    _check_option_names(spec, defaults, takes_others)
    # A new setting of the scoring is not in _INHERITED, and goes to any agent that names it.
    taken = _inherited_names(defaults) | (defaults.keys() - _INHERITED.keys())
    options = {name: value for name, value in inherited.items() if name in taken}
    options.update(spec.options)
    if spec.target not in ORACLES and "truth" in inspect.signature(cls).parameters:
        raise InputError(f"{spec.short_name()} asks for the truth, which only `oracle` is given")
    for name, default in defaults.items():
        if default is inspect.Parameter.empty and name not in options:
            raise InputError(f"{spec.short_name()} needs a value for its option {name}")
    return options


def _check_option_names(spec: AgentSpec, defaults: Options, takes_others: bool) -> None:
    for name in spec.options:
        if name in _GIVEN_BY_RUNNER:
            raise InputError(f"{spec.short_name()}: {name} is set by the study, not as an option")
        if name not in defaults and not takes_others:
            agent = AgentSpec(spec.target).short_name()
            raise checks.unknown(f"option of {agent}:", name, defaults)


def catalogue() -> dict[str, tuple[str, Options]]:
    """Each registered name, with its agent's one-line description and options."""
    entries: dict[str, tuple[str, Options]] = {}
    for name in sorted(entry_points(AGENT)):
        try:
            cls = load_agent(name, Path()).cls
        except InputError as error:
            entries[name] = (f"unusable: {error}", {})
            continue
        first_line, _, _ = (inspect.getdoc(cls) or "").partition("\n")
        defaults, _ = options_of(cls)
        entries[name] = (first_line, defaults)
    return entries
