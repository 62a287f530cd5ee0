"""What an agent says of itself: numbers at each policy, and files at the end."""

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fairgym.core.checks import Floats, InputError
from fairgym.data.world.calls import cause_of
from fairgym.envs.metric_table import DIAGNOSTIC
from fairgym.envs.own_metrics import as_number
from fairgym.plugins.agents import optional_method

MOST_DIAGNOSTICS = 100
MOST_ARTIFACT_BYTES = 50_000_000  # in one run


def _is_name(name: Any) -> bool:
    return isinstance(name, str) and name != "" and name.isprintable()


def _not_a_dictionary(method: str, answer: Any, content: str) -> str:
    return (
        f"{method}() returned a {type(answer).__name__}, not a dictionary of {content} by name, so "
        "it was taken to have another purpose, and nothing of it is kept."
    )


class Diagnostics:
    """An agent's `diagnostics()`, as columns of the log of the episode under way.

    Attributes:
        remarks: for the user, on what was not kept.
    """

    def __init__(self, agent: Any, horizon: int) -> None:
        self._method = optional_method(agent, "diagnostics")
        self._horizon = horizon
        self._latest: dict[str, float] = {}
        self._by_step: dict[str, Floats] = {}  # NaN where the agent gave none
        self.remarks: list[str] = []

    def ask(self, t: int, steps: int) -> None:
        """Its answer stands for so many steps from `t`, as the policy that was just given does."""
        if self._method is None:
            return
        try:
            answer = self._method()
        except Exception as error:
            raise InputError(f"diagnostics() raised {cause_of(error)}") from error
        self._latest = {}
        if isinstance(answer, Mapping):
            self._latest = {name: _checked(name, given) for name, given in answer.items()}
        elif answer is not None:
            self.remarks.append(_not_a_dictionary("diagnostics", answer, "numbers"))
            self._method = None
        self.repeat(t, steps)

    def repeat(self, t: int, steps: int) -> None:
        """Let the latest answer stand for so many steps from `t`."""
        for name, number in self._latest.items():
            if name not in self._by_step:
                self._add_column(name)
            self._by_step[name][t : t + steps] = number

    def _add_column(self, name: str) -> None:
        if len(self._by_step) == MOST_DIAGNOSTICS:
            raise InputError(f"diagnostics() gave {name} after {MOST_DIAGNOSTICS} other names")
        self._by_step[name] = np.full(self._horizon, np.nan)

    def columns(self) -> dict[str, Floats]:
        return {DIAGNOSTIC + name: numbers for name, numbers in self._by_step.items()}

    def clear(self) -> None:
        for numbers in self._by_step.values():
            numbers.fill(np.nan)


def _checked(name: Any, given: Any) -> float:
    if not _is_name(name):
        raise InputError(f"the name of a diagnostic must be a line of text, not {name!r}")
    number = as_number(given)
    if number is None:
        raise InputError(
            f"the diagnostic {name} is {reprlib.repr(given)}, not a finite number. Leave it out of "
            "diagnostics() while it has no value."
        )
    return number


class Artifacts(NamedTuple):
    by_name: dict[str, bytes]
    remarks: list[str]  # for the user, on what is not kept


def artifacts_of(agent: Any) -> Artifacts:
    method = optional_method(agent, "artifacts")
    try:
        answer = None if method is None else method()
    except Exception as error:
        raise InputError(f"artifacts() raised {cause_of(error)}") from error
    if answer is None:
        return Artifacts({}, [])
    if not isinstance(answer, Mapping):
        return Artifacts({}, [_not_a_dictionary("artifacts", answer, "bytes")])

    artifacts = {}
    remarks = []
    for name, content in answer.items():
        if not _is_name(name):
            remarks.append(f"the artifact {name!r} is not kept: its name must be a line of text.")
        elif isinstance(content, bytes | bytearray | memoryview):
            artifacts[name] = bytes(content)
        else:
            kind = type(content).__name__
            remarks.append(f"the artifact {name!r} is not kept: it is a {kind}, and must be bytes.")
    _check_size(artifacts)
    return Artifacts(artifacts, remarks)


def _check_size(artifacts: dict[str, bytes]) -> None:
    size = sum(map(len, artifacts.values()))
    if size > MOST_ARTIFACT_BYTES:
        largest = max(artifacts, key=lambda name: len(artifacts[name]))
        raise InputError(
            f"artifacts() gave {size:,} bytes, and a run keeps at most {MOST_ARTIFACT_BYTES:,}. "
            f"The largest is {largest!r}: write that to a file of your own."
        )
