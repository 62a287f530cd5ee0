"""From what a user writes, such as `bayes(k=32)` or `mine.py:Mine`, to an agent class."""

import ast
import inspect
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.core.metrics import CRITERIA
from fairgym.core.settings import Options
from fairgym.plugins.code import Loaded, entry_points, load_code

ORACLE, ACCEPT_ALL, REJECT_ALL = "oracle", "accept-all", "reject-all"
FARSIGHTED_ORACLE = "farsighted-oracle"
ORACLES = (ORACLE, FARSIGHTED_ORACLE)
REFERENCES = (ACCEPT_ALL, ORACLE)
_GIVEN_BY_RUNNER = {"lam", "rng", "truth"}
_INHERITED = {
    "p": (1, 2),
    "weighted": (True, False),
    "criterion": CRITERIA,
    "conventions": ("stated", "paper"),
}
_SPEC = re.compile(r"\s*(.+?\.py:\w+|[\w.-]+(?::\w+)?)\s*(\(.*\))?\s*", re.DOTALL)


@dataclass(frozen=True)
class AgentSpec:
    """`target` is a registered name, "module:Class", "file.py:Class" or a class."""

    target: str | type
    options: Options = field(default_factory=dict)
    label: str | None = None
    path: str = ""  # the folder to look for it from, if not the study's own
    swept: tuple[str, ...] = field(default=(), compare=False)  # options that came from a list

    def text(self, target: str | None = None) -> str:
        """What `parse_agent` reads back, with `target` in place of the agent's own if given."""
        if target is None:
            own = self.target
            target = own if isinstance(own, str) else _public(f"{own.__module__}:{own.__name__}")
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{target}({options})" if options else target

    def short_name(self) -> str:
        own = self.target
        return self.text(own.rpartition(":")[2] if isinstance(own, str) else own.__name__)


def _public(target: str) -> str:
    """A shipped class by its public name. Stored studies name the module that it was in then."""
    return re.sub(r"^fairgym_agents\.(?!py:)[\w.]+:", "fairgym_agents:", target)


def parse_agent(text: str) -> AgentSpec:
    match = _SPEC.fullmatch(text)
    if match is None:
        raise InputError(
            f"cannot read the agent {text!r}. Write a name, module:Class or file.py:Class, with "
            "any options as in 'bayes(k=32)'."
        )
    try:
        call = ast.parse(f"agent{match[2] or '()'}", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.args:
            raise ValueError
        options = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
        if len(options) < len(call.keywords) or any(word.arg is None for word in call.keywords):
            raise ValueError
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise InputError(
            f"cannot read the options of {text!r}. Give each once as name=literal, with quotes "
            "round text, as in \"bayes(k=32, belief='bootstrap')\"."
        ) from None
    return AgentSpec(_public(match[1]), options)


def load_agent(target: str | type, base: Path) -> Loaded:
    loaded = load_code(target, base)
    _check_protocol(loaded.cls)
    return loaded


def owns_loop(agent: Any) -> bool:
    return hasattr(agent, "learn") and not hasattr(agent, "observe")


def has_start(agent: Any) -> bool:
    """Whether it has a `start` that can take a history, and not something else of that name."""
    try:
        inspect.signature(agent.start).bind(*[None] * (1 + inspect.isclass(agent)))
    except (AttributeError, TypeError, ValueError):
        return False
    return True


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
        for each in parameters[2:]:
            variadic = each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
            if not variadic and each.name not in _GIVEN_BY_RUNNER:
                options.setdefault(each.name, each.default)
        if parameters[-1].kind is not inspect.Parameter.VAR_KEYWORD:
            return options, False
    return options, True


def _inherited_names(known: Options) -> set[str]:
    """The study's settings that an agent takes. A default such as p=0.1 means something else."""
    names = set()
    for name, values in _INHERITED.items():
        default = known.get(name, "")
        is_unset = default is None or default is inspect.Parameter.empty
        is_one_of_ours = isinstance(default, str | int | float) and default in values
        if is_unset or is_one_of_ours:
            names.add(name)
    if "p" in known and "p" not in names:  # Then it is not balance that `weighted` speaks of.
        names.discard("weighted")
    return names


def misses_criterion(cls: type) -> bool:
    """Whether the agent asks for a form of balance, but cannot be told the criterion."""
    names = _inherited_names(options_of(cls)[0])
    return bool(names & {"p", "weighted"}) and "criterion" not in names


def limits_of(options: Options) -> dict[str, float]:
    """Those that an agent was given. A `limit` counts only beside a form of balance."""
    names = ["limit"] * ("criterion" in options) + ["quota", "bad_rate"]
    return {name: options[name] for name in names if type(options.get(name)) in (int, float)}


def complete_options(spec: AgentSpec, cls: type, inherited: Options) -> Options:
    """The agent's own options, checked, over those of `inherited` that it has a name for."""
    known, takes_others = options_of(cls)
    for name in spec.options:
        if name in _GIVEN_BY_RUNNER:
            raise InputError(f"{spec.short_name()}: {name} is set by the study, not as an option")
        if name not in known and not takes_others:
            raise checks.unknown(f"option of {AgentSpec(spec.target).short_name()}:", name, known)
    # A new setting of the scoring has no entry above, and goes to any agent that names it.
    taken = _inherited_names(known) | (known.keys() - _INHERITED.keys())
    options = {name: value for name, value in inherited.items() if name in taken}
    options.update(spec.options)
    if spec.target not in ORACLES and "truth" in inspect.signature(cls).parameters:
        raise InputError(f"{spec.short_name()} asks for the truth, which only `oracle` is given")
    for name, default in known.items():
        if default is inspect.Parameter.empty and name not in options:
            raise InputError(f"{spec.short_name()} needs a value for its option {name}")
    return options


def catalogue() -> dict[str, tuple[str, Options]]:
    """Each registered name, with its agent's one-line description and options."""
    found = {}
    for name in sorted(entry_points()):
        try:
            cls = load_agent(name, Path()).cls
            found[name] = ((inspect.getdoc(cls) or "").partition("\n")[0], options_of(cls)[0])
        except InputError as error:
            found[name] = (f"unusable: {error}", {})
    return found
