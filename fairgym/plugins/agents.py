"""From what a user writes, such as `bayes(k=32)` or `mine.py:Mine`, to an agent class."""

import ast
import inspect
import re
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.plugins import user_code

ORACLE, ACCEPT_ALL, REJECT_ALL = "oracle", "accept-all", "reject-all"
REFERENCES = (ACCEPT_ALL, ORACLE)
_GIVEN_BY_RUNNER = {"lam", "rng", "truth"}
_SPEC = re.compile(r"\s*(.+?\.py:\w+|[\w.-]+(?::\w+)?)\s*(\(.*\))?\s*", re.DOTALL)


@dataclass(frozen=True)
class AgentSpec:
    """`target` is a registered name, "module:Class", "file.py:Class" or a class."""

    target: str | type
    options: dict[str, Any] = field(default_factory=dict)
    label: str | None = None

    def text(self, target: str | None = None) -> str:
        """What `parse_agent` reads back, with `target` in place of the agent's own if given."""
        if target is None:
            own = self.target
            target = own if isinstance(own, str) else f"{own.__module__}:{own.__name__}"
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{target}({options})" if options else target

    def short_name(self) -> str:
        own = self.target
        return self.text(own.rpartition(":")[2] if isinstance(own, str) else own.__name__)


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
    return AgentSpec(match[1], options)


@dataclass(frozen=True)
class LoadedAgent:
    """A class ready to send to workers; `root` is the folder that its imports come from."""

    cls: type
    payload: bytes
    digest: str
    root: str | None = None


def load_agent(target: str | type, base: Path) -> LoadedAgent:
    """Find the class. Paths and uninstalled modules are looked for from `base`."""
    try:
        if isinstance(target, type):
            return LoadedAgent(_conforming(target), *user_code.pack(target))
        where, colon, name = target.rpartition(":")
        if not colon:
            return load_agent(_registered(target), base)
        if where == "__main__":
            raise InputError(
                f"the agent {name} was defined in a script or notebook. Pass the class to "
                f"fairgym.compare there, or put it in a file and name it as file.py:{name}."
            )
        is_file = where.endswith(".py")
        stem = base.joinpath(*where.split("."))
        places = (
            [base / Path(where).expanduser()]
            if is_file
            else [Path(f"{stem}.py"), stem / "__init__.py"]
        )
        path = next((place.resolve() for place in places if place.is_file()), None)
        if path is None and is_file:
            raise InputError(f"the agent file {places[0]} does not exist")
        if path is None:
            return load_agent(_class_in(import_module(where), name, where), base)
        root = path.parent if is_file else base.resolve()
        with user_code.imported_afresh(path, root, None if is_file else where) as module:
            cls = _conforming(_class_in(module, name, where))
            payload, digest = user_code.pack(cls)
        sources = user_code.hash_files(user_code.local_files(path, root))
        return LoadedAgent(cls, payload, f"{digest[:32]}{sources[:32]}", str(root))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.name == "<module>"]
        place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
        raise InputError(
            f"cannot load the agent {target}: {type(error).__name__}: {error}{place}"
        ) from error


def _registered(name: str) -> type:
    points = user_code.entry_points()
    if name.endswith(".py"):
        raise InputError(f"name the class in the agent file too, as in {name}:MyAgent")
    if name not in points:
        raise checks.unknown("agent", name, sorted(points))
    targets = sorted({point.value for point in points[name]})
    if len(targets) > 1:
        raise InputError(f"the agent name {name!r} is registered twice: use {' or '.join(targets)}")
    cls: type = points[name][0].load()
    return cls


def _class_in(module: Any, name: str, where: str) -> type:
    cls = getattr(module, name, None)
    if not isinstance(cls, type):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise checks.unknown(f"class in {where}:", name, classes)
    return cls


def owns_loop(agent: Any) -> bool:
    return hasattr(agent, "learn") and not hasattr(agent, "observe")


def _conforming(cls: type) -> type:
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
    return cls


def options_of(cls: type) -> tuple[dict[str, Any], bool]:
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


def complete_options(spec: AgentSpec, cls: type, inherited: Mapping[str, Any]) -> dict[str, Any]:
    """The agent's own options, checked, over those of `inherited` that it has a name for."""
    known, takes_others = options_of(cls)
    for name in spec.options:
        if name in _GIVEN_BY_RUNNER:
            raise InputError(f"{spec.short_name()}: {name} is set by the study, not as an option")
        if name not in known and not takes_others:
            raise checks.unknown(f"option of {AgentSpec(spec.target).short_name()}:", name, known)
    options = {name: value for name, value in inherited.items() if name in known} | spec.options
    if spec.target != ORACLE and "truth" in inspect.signature(cls).parameters:
        raise InputError(f"{spec.short_name()} asks for the truth, which only `oracle` is given")
    for name, default in known.items():
        if default is inspect.Parameter.empty and name not in options:
            raise InputError(f"{spec.short_name()} needs a value for its option {name}")
    return options


def catalogue() -> dict[str, tuple[str, dict[str, Any]]]:
    """Each registered name, with its agent's one-line description and options."""
    found = {}
    for name in sorted(user_code.entry_points()):
        try:
            cls = load_agent(name, Path()).cls
            found[name] = ((inspect.getdoc(cls) or "").partition("\n")[0], options_of(cls)[0])
        except InputError as error:
            found[name] = (f"unusable: {error}", {})
    return found
