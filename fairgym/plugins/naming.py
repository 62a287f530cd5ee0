"""How a user names a class and its options, as in `bayes(k=32)` or `mine.py:Recession(at=500)`."""

import ast
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fairgym.core.checks import InputError
from fairgym.core.settings import Options

_TEXT = re.compile(
    r"""
    \s* (?P<target>
        .+?\.py:\w+              # file.py:Class
        | [\w.-]+ (?::\w+)?      # a registered name, or module:Class
    )
    \s* (?P<options> \(.*\) )? \s*
    """,
    re.DOTALL | re.VERBOSE,
)


class Role(NamedTuple):
    """What a user's class is for."""

    noun: str
    group: str  # of its entry points
    example: str  # with one option
    example_with_text: str
    is_function: bool = False  # and not a class


AGENT = Role("agent", "fairgym.agents", "bayes(k=32)", "bayes(k=32, belief='bootstrap')")
WORLD = Role("world", "fairgym.worlds", "mine.py:Mine(at=500)", "mine.py:Mine(at=500, group='B')")
METRIC = Role("metric", "", "mine.py:four_fifths", "", is_function=True)


@dataclass(frozen=True)
class Named:
    """A class as a study names it, before its code is loaded."""

    target: str | type  # a registered name, "module:Class", "file.py:Class" or a class
    options: Options = field(default_factory=dict)
    path: str = ""  # the folder to look for it from, if not the study's own
    swept: tuple[str, ...] = field(default=(), compare=False)  # options that came from a list

    def text(self, target: str | None = None) -> str:
        """What `parse_named` reads back, with `target` in place of its own if given."""
        if target is None:
            target = self._target_text()
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{target}({options})" if options else target

    def short_name(self) -> str:
        """Its text, without the file or module."""
        if isinstance(self.target, str):
            _, _, name = self.target.rpartition(":")
            return self.text(name)
        return self.text(self.target.__name__)

    def swept_by_mistake(self, defaults: Options) -> list[str]:
        """Warnings of lists that were taken for sweeps, and may have been meant whole."""
        name = Named(self.target).short_name()
        return [
            f"The list for {name}'s option {option} was swept, a value at a time, though its "
            "default is a list. To pass it whole, put it in another list."
            for option in self.swept
            if isinstance(defaults.get(option), list | tuple)
            and not isinstance(self.options[option], list)
        ]

    def _target_text(self) -> str:
        if isinstance(self.target, str):
            return self.target
        return _public(f"{self.target.__module__}:{self.target.__name__}")


def _public(target: str) -> str:
    """A shipped class by its public name. Stored studies name the module that it was in then."""
    return re.sub(r"^(fairgym_agents|fairgym_worlds)\.(?!py:)[\w.]+:", r"\1:", target)


def parse_named(text: str, role: Role) -> Named:
    match = _TEXT.fullmatch(text)
    if match is None:
        raise InputError(
            f"cannot read the {role.noun} {text!r}. Write a name, module:Class or file.py:Class, "
            f"with any options as in '{role.example}'."
        )
    try:
        options = _parse_options(match["options"] or "()")
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise InputError(
            f"cannot read the options of {text!r}. Give each once as name=literal, with quotes "
            f'round text, as in "{role.example_with_text}".'
        ) from None
    return Named(_public(match["target"]), options)


def _parse_options(brackets: str) -> Options:
    """Read text such as "(k=32)" as Python would read a call, without running anything."""
    call = ast.parse(f"named{brackets}", mode="eval").body
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.args:
        raise ValueError("not one call with keywords alone")
    options = {}
    for keyword in call.keywords:
        if keyword.arg is None or keyword.arg in options:
            raise ValueError("** or a repeated name")
        options[keyword.arg] = ast.literal_eval(keyword.value)
    return options


def unstatable(name: str, value: Any) -> str | None:
    """If a study file could not state this option's value, what it is. A bad name raises."""
    try:
        ast.parse(f"named({name}=0)")
    except SyntaxError:
        raise InputError(f"an option must be a name, as in Python, not {name!r}") from None
    try:
        ast.literal_eval(repr(value))
    except (SyntaxError, ValueError):
        is_plain = isinstance(value, float | list | dict)
        return repr(value) if is_plain else f"a {type(value).__name__}"
    return None
