"""Write docs/reference.md from the code: python scripts/build_reference.py"""

import inspect
import re
from pathlib import Path
from types import ModuleType
from typing import Any

import fairgym
import fairgym_agents
from fairgym.core.objective import Scoring
from fairgym.core.settings import declared
from fairgym.data.registry import BUILT_IN
from fairgym.data.table.source import Table
from fairgym.envs.rules import Rules
from fairgym.plugins.agents import catalogue
from fairgym.study.schedule import Schedule

PAGE = Path(__file__).parent.parent / "docs" / "reference" / "settings.md"
# Methods that the page leaves out.
INTERNAL = {"on_decision", "on_decisions", "on_reset", "reset", "step"}
HEAD = """\
# Reference

Every setting, agent and public name. `scripts/build_reference.py` writes this page from the code;
[the tutorial](../start/tutorial.md) is the place to start, and `help()` has each name's whole text.

```python
import fairgym

help(fairgym.solve)
```

## Settings

Each is a key of a study file, a keyword of `compare`, and a flag. Those of `[data]` and
`[environment]` are keywords of `gym.make` too. In a study, a list sweeps those marked so.
"""
WORLD_KEYS = """\
### `[data]` for a world, `fairgym/World-v0`

`gym.make` takes an instance, as `world`. A study has these keys:

| Name | Flag | Sweeps | Meaning |
|---|---|---|---|
| `source` | `--data WORLD` |  | a registered name, module:Class or file.py:Class, with any \
options in brackets; from Python, a class or an instance too |
| `options` |  | yes | a table of the class's keywords, each of which may be a list |
| `path` |  |  | the folder that its module is looked for from (default: the study's) |
"""


def escaped(text: str) -> str:
    """The text as it must be written in a cell of a Markdown table."""
    return text.replace("|", "\\|")


def settings_table(heading: str, record: type) -> list[str]:
    lines = [f"### {heading}", "", "| Name | Flag | Sweeps | Meaning |", "|---|---|---|---|"]
    for name, declaration in declared(record).items():
        flag = f"--{declaration.flag or name}".replace("_", "-")
        sweeps = "yes" if declaration.sweeps else ""
        about = escaped(declaration.about()).replace("<", "&lt;")
        lines.append(f"| `{name}` | `{flag} {escaped(declaration.form)}` | {sweeps} | {about} |")
    return [*lines, ""]


def agents_table() -> list[str]:
    lines = ["## Agents", "", "| Name | What | Options |", "|---|---|---|"]
    for name, (about, options) in catalogue().items():
        listed = ", ".join(f"`{key}={value!r}`" for key, value in options.items())
        lines.append(f"| `{name}` | {escaped(about)} | {listed} |")
    classes = ", ".join(f"`{name}`" for name in sorted(fairgym_agents.__all__))
    return [*lines, "", f"Their classes, in `fairgym_agents`: {classes}.", ""]


def signature(function: Any) -> str:
    """The parameters without their types, whose spelling depends on the versions installed."""
    untyped = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(untyped))


def summary(documented: Any) -> str:
    """The first paragraph of a docstring, on one line."""
    first_paragraph, _, _ = (inspect.getdoc(documented) or "").partition("\n\n")
    return re.sub(r"\s+", " ", first_paragraph)


def module_entry(name: str, module: ModuleType) -> str:
    calls = [f"`{function}{signature(getattr(module, function))}`" for function in module.__all__]
    return f"- **`{name}`**: {summary(module)} {', '.join(calls)}."


def shows_signature(definition: Any) -> bool:
    """Whether it is a function, or a class with a constructor of its own that is no protocol."""
    if inspect.isfunction(definition):
        return True
    is_protocol = getattr(definition, "_is_protocol", False)
    return inspect.isfunction(vars(definition).get("__init__")) and not is_protocol


def method_entries(cls: type) -> list[str]:
    lines = []
    for name, member in vars(cls).items():
        if not inspect.isfunction(member) or name.startswith("_") or name in INTERNAL:
            continue
        line = f"  - `{name}{signature(member)}`"
        about = summary(getattr(cls, name))
        lines.append(f"{line}: {about}" if about else line)
    return lines


def entry(name: str, definition: Any) -> list[str]:
    """The lines for one public name: a module, a function, or a class with its methods."""
    if isinstance(definition, ModuleType):
        return [module_entry(name, definition)]
    parameters = f"`{signature(definition)}`" if shows_signature(definition) else ""
    lines = [f"- **`{name}`**{parameters}: {summary(definition)}"]
    if inspect.isclass(definition):
        lines += method_entries(definition)
    return lines


def page() -> str:
    lines = [HEAD]
    lines += settings_table("`[environment]`", Rules)
    lines += settings_table("`[scoring]`", Scoring)
    lines += settings_table("`[schedule]`", Schedule)
    for name, source in BUILT_IN.items():
        lines += settings_table(f"`[data]` for {name}, `fairgym/{source.__name__}-v0`", source)
    lines += settings_table("`[data]` for your own table, `fairgym/Table-v0`", Table)
    lines += [WORLD_KEYS]
    lines += agents_table()
    lines += ["## Names in `fairgym`", ""]
    public_names = set(fairgym.__all__) - {"__version__"}
    for name in sorted(public_names, key=lambda name: (name.lower(), name)):
        lines += entry(name, getattr(fairgym, name))
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
