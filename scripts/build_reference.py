"""Write the pages of docs/reference from the code: python scripts/build_reference.py"""

import inspect
import re
import textwrap
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import fairgym
import fairgym_agents
import fairgym_worlds
from fairgym.core.objective import Scoring
from fairgym.core.settings import declared
from fairgym.data.registry import BUILT_IN
from fairgym.data.table.source import Table
from fairgym.envs.rules import Rules
from fairgym.study.schedule import Schedule
from fairgym_agents.planners.base import Planner

FOLDER = Path(__file__).parent.parent / "docs" / "reference"
# Methods that the pages leave out: Gymnasium's own, and those that only an environment calls.
LEFT_OUT = {"observation", "on_decision", "on_decisions", "on_reset", "reset", "step"}
SECTION_TITLE = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n", re.MULTILINE)
WIDTH = 80  # of a signature
WRITTEN_BY = "`scripts/build_reference.py` writes this page from the code."
SETTINGS_HEAD = f"""\
# Settings

Each setting is a key of [a study file](../studies/running.md), a keyword of `compare`, and a flag.
Those of `[data]` and `[environment]` are keywords of `gym.make` too. In a study, a list of values
sweeps a setting that is marked so. {WRITTEN_BY}
"""
WORLD_KEYS = """\
## `[data]` for a world, `fairgym/World-v0`

`gym.make` takes an instance, as `world`. A study has these keys:

| Name | Flag | Sweeps | Meaning |
|---|---|---|---|
| `source` | `--data WORLD` |  | a registered name, module:Class or file.py:Class, with any \
options in brackets; from Python, a class or an instance too |
| `options` |  | yes | a table of the class's keywords, each of which may be a list |
| `path` |  |  | the folder that its module is looked for from (default: the study's) |
"""
FAIRGYM_HEAD = f"""\
# `fairgym`

Every public function and class, as `help()` shows it. {WRITTEN_BY}
"""
AGENTS_HEAD = f"""\
# `fairgym_agents`

[The shipped agents](../agents/shipped.md), with their options. A study supplies `problem`, `lam`
and `rng`. {WRITTEN_BY}
"""
WORLDS_HEAD = f"""\
# `fairgym_worlds`

[The shipped worlds](../environments/worlds.md), with their options. {WRITTEN_BY}
"""


def as_markdown(text: str) -> str:
    """Outside code, Markdown would take these characters for a tag, emphasis or a link."""
    pieces = re.split(r"(`[^`]*`)", text)
    pieces[::2] = [re.sub(r"<|\*|(?<=\])\(", r"\\\g<0>", prose) for prose in pieces[::2]]
    return "".join(pieces)


def settings_table(heading: str, record: type) -> str:
    lines = [f"## {heading}", "", "| Name | Flag | Sweeps | Meaning |", "|---|---|---|---|"]
    for name, declaration in declared(record).items():
        flag = f"--{declaration.flag or name}".replace("_", "-")
        sweeps = "yes" if declaration.sweeps else ""
        cells = [f"`{name}`", f"`{flag} {declaration.form}`", sweeps]
        cells.append(as_markdown(declaration.about()))
        row = " | ".join(cell.replace("|", "\\|") for cell in cells)
        lines.append(f"| {row} |")
    return "\n".join(lines)


def settings_page() -> list[str]:
    records = {"`[environment]`": Rules, "`[scoring]`": Scoring, "`[schedule]`": Schedule}
    for name, source in BUILT_IN.items():
        records[f"`[data]` for {name}, `fairgym/{source.__name__}-v0`"] = source
    records["`[data]` for your own table, `fairgym/Table-v0`"] = Table
    tables = [settings_table(heading, record) for heading, record in records.items()]
    return [SETTINGS_HEAD, *tables, WORLD_KEYS]


def signature(name: str, definition: Any) -> list[str]:
    """A block with the call, unless this is a protocol or a class with no constructor of its own.

    It has no types, since their spelling depends on the versions installed.
    """
    if inspect.isclass(definition):
        has_constructor = inspect.isfunction(vars(definition).get("__init__"))
        if getattr(definition, "_is_protocol", False) or not has_constructor:
            return []
    untyped = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(definition).parameters.values()
        if parameter.name != "self"
    ]
    call = f"{name}{inspect.Signature(untyped)}"
    lines = textwrap.wrap(call, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return ["\n".join(["```py", *lines, "```"])]


def labelled_list(body: str) -> str:
    """From entries such as "k, rng: what they are", whose further lines are indented."""
    items = []
    for entry in re.split(r"\n(?=\S)", body):
        label, _, about = " ".join(entry.split()).partition(": ")
        names = ", ".join(f"`{name}`" for name in label.split(", "))
        items.append(f"- {names}: {as_markdown(about)}")
    return "\n".join(items)


def example(body: str) -> list[str]:
    introduction, prompt, session = body.partition(">>>")
    return [as_markdown(introduction), f"```pycon\n{prompt}{session}\n```"]


def split_docstring(definition: Any) -> tuple[str, dict[str, str]]:
    """Its opening paragraphs, and its sections by title."""
    opening, *rest = SECTION_TITLE.split(inspect.getdoc(definition) or "")
    bodies = [textwrap.dedent(body).strip() for body in rest[1::2]]
    return opening, dict(zip(rest[::2], bodies, strict=True))


def docstring(definition: Any) -> list[str]:
    opening, sections = split_docstring(definition)
    paragraphs = [as_markdown(opening)]
    for title, body in sections.items():
        paragraphs.append("**Arguments**" if title == "Args" else f"**{title}**")
        if title == "Example":
            paragraphs += example(body)
        elif title == "Returns":
            paragraphs.append(as_markdown(body))
        else:
            paragraphs.append(labelled_list(body))
    return paragraphs


def own_methods(cls: type) -> dict[str, Any]:
    """One that overrides another is documented at its base."""
    return {
        name: member
        for name, member in vars(cls).items()
        if inspect.isfunction(member)
        and not name.startswith("_")
        and name not in LEFT_OUT
        and not any(hasattr(base, name) for base in cls.__mro__[1:])
    }


def entry(heading: str, definition: Any, level: int) -> list[str]:
    """For a function, a class with its methods, or a module with its functions."""
    paragraphs = [f"{'#' * level} `{heading}`"]
    members = {}
    if isinstance(definition, ModuleType):
        members = {name: getattr(definition, name) for name in definition.__all__}
    else:
        paragraphs += signature(heading.rpartition(".")[2], definition)
    paragraphs += docstring(definition)
    if inspect.isclass(definition):
        members = own_methods(definition)
    for name, member in members.items():
        paragraphs += entry(f"{heading.removeprefix('fairgym.')}.{name}", member, level + 1)
    return paragraphs


def fairgym_page() -> list[str]:
    paragraphs = [FAIRGYM_HEAD]
    public_names = set(fairgym.__all__) - {"__version__"}
    for name in sorted(public_names, key=lambda name: (name.lower(), name)):
        paragraphs += entry(f"fairgym.{name}", getattr(fairgym, name), level=2)
    return paragraphs


def plugins(package: ModuleType, group: str) -> list[str]:
    """The package's classes, each with the name that it is registered by."""
    paragraphs = []
    for point in sorted(entry_points(group=group), key=lambda point: point.name):
        if point.module == package.__name__:
            cls = point.load()
            paragraphs.append(f"## `{package.__name__}.{point.attr}`")
            paragraphs.append(f"In a study or a flag, it is `{point.name}`.")
            paragraphs += signature(point.attr, cls)
            paragraphs += docstring(cls)
    return paragraphs


def planners_options() -> list[str]:
    _, sections = split_docstring(Planner)
    options = labelled_list(sections["Args"])
    return ["## Options of all planners", *signature("Planner", Planner), options]


def pages() -> dict[str, str]:
    """Each page's text, by the name of its file."""
    paragraphs_by_file = {
        "settings.md": settings_page(),
        "fairgym.md": fairgym_page(),
        "agents.md": [AGENTS_HEAD, *planners_options(), *plugins(fairgym_agents, "fairgym.agents")],
        "worlds.md": [WORLDS_HEAD, *plugins(fairgym_worlds, "fairgym.worlds")],
    }
    return {
        name: "\n\n".join(filter(None, map(str.strip, paragraphs))) + "\n"
        for name, paragraphs in paragraphs_by_file.items()
    }


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
