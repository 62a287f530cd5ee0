"""From what a user gives as a metric, to code that any worker can open."""

import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from fairgym.core.checks import InputError
from fairgym.envs.own_metrics import MetricFunction, check_names
from fairgym.plugins.code import Code, carry_function, is_installed, load_code
from fairgym.plugins.naming import METRIC, Named

_TEXT = re.compile(
    r"(?P<where>.+\.py|[\w.]+):(?P<name>\w+)|(?P<module>[\w.]+)\.(?!py$)(?P<last>\w+)"
)


@dataclass(frozen=True)
class MetricSpec:
    """A metric as a study names it."""

    named: Named  # as a study file would find it
    function: MetricFunction | None = None  # if it was given from Python, and is the user's own


def parse_metrics(given: Any) -> dict[str, MetricSpec]:
    """From a table by name; or from a list, in which each has its function's name."""
    if isinstance(given, Mapping):
        check_names(given)
        return {name: _spec(entry) for name, entry in given.items()}
    entries = given if isinstance(given, list) else [given]
    names = [own_name(entry) for entry in entries]
    check_names(names)
    return dict(zip(names, map(_spec, entries), strict=True))


def own_name(entry: Any) -> str:
    name = _as_target(entry).rpartition(":")[2] if isinstance(entry, str) else None
    name = name or getattr(entry, "__name__", "")
    if not name.isidentifier():
        raise InputError(f"give the metric {entry!r} a name, as in metrics={{'mine': function}}")
    return str(name)


def _as_target(text: str) -> str:
    """As "module:name" or "file.py:name"."""
    match = _TEXT.fullmatch(text.strip())
    if match is None:
        raise InputError(
            f"cannot read the metric {text!r}. Name a function as in '{METRIC.example}', "
            "'module:name' or 'fairgym:calibration'."
        )
    return f"{match['where'] or match['module']}:{match['name'] or match['last']}"


def _spec(entry: Any) -> MetricSpec:
    if isinstance(entry, str):
        return MetricSpec(Named(_as_target(entry)))
    is_table = isinstance(entry, dict) and entry.keys() == {"name", "path"}
    if is_table and all(isinstance(text, str) for text in entry.values()):
        return MetricSpec(Named(_as_target(entry["name"]), path=entry["path"]))
    if not callable(entry):
        raise InputError(
            f"a metric is a function of (policy, joint), or a text such as '{METRIC.example}'; "
            f"not {entry!r}"
        )
    return _of_function(entry)


def _of_function(function: Any) -> MetricSpec:
    name = getattr(function, "__name__", "")
    module = getattr(function, "__module__", None) or ""
    if getattr(sys.modules["fairgym"], "__dict__", {}).get(name) is function:
        return MetricSpec(Named(f"fairgym:{name}"))
    if getattr(sys.modules.get(module), name, None) is not function:  # No file could name it.
        return MetricSpec(Named(f"__main__:{name if name.isidentifier() else 'unnamed'}"), function)
    if is_installed(module):
        return MetricSpec(Named(f"{module}:{name}"))
    target: Any = function  # Like a class, it has a module and a name.
    return MetricSpec(Named(target), function)


def load_metric(name: str, spec: MetricSpec, base: Path) -> Code:
    function: Any = spec.function
    if function is None:
        function, code = load_code(spec.named.target, base / spec.named.path, METRIC)
    else:
        code = carry_function(name, function)
    try:
        inspect.signature(function).bind("policy", "joint")
    except TypeError:
        raise InputError(f"the metric {name} must take two arguments: (policy, joint)") from None
    except ValueError:
        pass  # It is compiled, and has no signature.
    return code


class OpenedMetrics(NamedTuple):
    functions: dict[str, MetricFunction]
    late_sources: dict[str, str]  # as in `Opened`, by their whole paths


@contextmanager
def opened_metrics(codes: Mapping[str, Code]) -> Iterator[OpenedMetrics]:
    """Each has its own copy of the user's modules, so that no agent can read what it is shown."""
    late_sources: dict[str, str] = {}
    with ExitStack() as stack:
        by_name = {name: stack.enter_context(code.opened()) for name, code in codes.items()}
        yield OpenedMetrics({name: opened.cls for name, opened in by_name.items()}, late_sources)
    for name, opened in by_name.items():
        for file, digest in opened.late_sources.items():
            late_sources[str(Path(codes[name].root or "", file))] = digest
