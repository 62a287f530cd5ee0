"""A study: its grid of settings, and the file that would state it."""

import itertools
import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from fairgym.core.checks import InputError
from fairgym.core.objective import Scoring
from fairgym.core.settings import Options, declared, plain
from fairgym.data import registry
from fairgym.data.dataset import Source
from fairgym.envs.history import LOG
from fairgym.envs.rules import Rules
from fairgym.plugins.agents import AgentSpec
from fairgym.plugins.code import folder_of
from fairgym.plugins.models import names_own_code
from fairgym.study.schedule import Schedule

FORMAT = 1
_LONGEST_VALUE = 40  # A setting's name gives a longer policy by its place in the sweep.
DATA = {name: each for kind in registry.SOURCES for name, each in declared(kind).items()}
DECLARED = DATA | declared(Rules) | declared(Scoring) | declared(Schedule)
Section = dict[str, Any]  # a table of the file as it was written, sweeps and all


@dataclass(frozen=True)
class Setting:
    """One point of the grid over data, environment, scoring and schedule."""

    label: str
    data: Options
    base: Path
    rules: Rules
    scoring: Scoring
    schedule: Schedule

    def data_at(self, seed: int) -> Options:
        return _at_seed(self.data, seed)

    def source_at(self, seed: int) -> Source:
        options = dict(self.data_at(seed))
        return registry.find_source(options.pop("source"), options, self.base)


@dataclass(frozen=True)
class Study:
    """Paths in a study are relative to `base`. `agents` are labelled and include the references."""

    lam: list[float]
    seeds: list[int]
    conventions: str
    agents: list[AgentSpec]
    data: list[Section]
    environment: Section
    scoring: Section
    schedule: Section
    base: Path

    def _tables(self, data: Section) -> tuple[Section, ...]:
        """The four that hold for one of its datasets."""
        own = {key: value for key, value in data.items() if key not in ("label", "environment")}
        environment = self.environment | data.get("environment", {})
        return own, environment, self.scoring, self.schedule

    def count_settings(self) -> int:
        return sum(math.prod(map(_points, self._tables(data))) for data in self.data)

    def settings(self) -> list[Setting]:
        found = []
        for data in self.data:
            name = data.get("label", Path(data["source"]).name)
            for point in itertools.product(*map(_sweep, self._tables(data))):
                label = ", ".join([name, *(text for _, texts in point for text in texts)])
                chosen, rules, scoring, schedule = (values for values, _ in point)
                if "decision" in chosen and not {"history", "history_rule"} & set(rules):
                    rules = rules | {"history_rule": LOG}
                records = Rules(**rules), Scoring(**scoring), Schedule(**schedule)
                found.append(Setting(label, chosen, self.base, *records))
        return found

    def to_toml(self, folder: Path) -> str:
        """The study as a file in `folder` would state it."""

        def moved(path: str | Path) -> str:
            whole = (self.base / Path(path).expanduser()).resolve()
            try:
                return "./" + Path(os.path.relpath(whole, folder.resolve())).as_posix()
            except ValueError:  # on another drive
                return str(whole)

        def written(spec: AgentSpec) -> str | dict[str, str]:
            where, _, name = AgentSpec(spec.target).text().rpartition(":")
            entry = {"name": spec.text()}
            if where.endswith(".py"):
                entry["name"] = spec.text(f"{moved(Path(spec.path, where))}:{name}")
            elif home := folder_of(spec.target, self.base / spec.path):
                if (home / f"{where}.py").is_file():
                    entry["name"] = spec.text(f"{moved(home / f'{where}.py')}:{name}")
                else:
                    entry["path"] = moved(home)
            elif names_own_code(
                AgentSpec(spec.target).text(), spec.options.get("model"), self.base / spec.path
            ):
                entry["path"] = moved(spec.path)
            if spec.label != spec.short_name():
                entry["label"] = str(spec.label)
            return entry if len(entry) > 1 else entry["name"]

        def stored(section: Section) -> Section:
            source = section["source"]
            return section | {"source": source if source in registry.BUILT_IN else moved(source)}

        data = [stored(section) for section in self.data]
        text = tomli_w.dumps(
            {
                "format": FORMAT,
                "lam": self.lam,
                "seeds": len(self.seeds) if self.seeds == [*range(len(self.seeds))] else self.seeds,
                "conventions": self.conventions,
                "agents": [written(spec) for spec in self.agents],
                "data": data[0] if len(data) == 1 else data,
                "environment": self.environment,
                "scoring": self.scoring,
                **({"schedule": self.schedule} if self.schedule else {}),
            }
        )
        undecodable = re.search('[^"\n]*[\ud800-\udfff][^"\n]*', text)
        if undecodable:
            raise InputError(
                f"{undecodable[0]!a} has a byte that is not UTF-8, so no study file can name it: "
                "rename it"
            )
        return text


def several(name: str, given: Any) -> list[Any]:
    if given == []:
        raise InputError(f"{name} is an empty list")
    return given if isinstance(given, list) else [given]


def distinct(values: Iterable[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())


def _depth(value: Any) -> int:
    return 1 + _depth(value[0] if value else None) if isinstance(value, list) else 0


def _is_sweep(value: Any, depth: int) -> bool:
    """`depth` is that of one value that is an array. A word is never inside one."""
    has_word = isinstance(value, list) and any(isinstance(each, str) for each in value)
    return has_word or _depth(value) > depth


def _swept(section: Section) -> dict[str, list[Any]]:
    return {
        key: distinct(several(key, value))
        for key, value in section.items()
        if key in DECLARED and DECLARED[key].sweeps and _is_sweep(value, DECLARED[key].depth)
    }


def _points(section: Section) -> int:
    return math.prod(map(len, _swept(section).values()))


def _sweep(section: Section) -> list[tuple[Section, list[str]]]:
    """Every combination of a section's swept keys, with the words that tell it apart."""
    swept = _swept(section)
    points = [dict(zip(swept, each, strict=True)) for each in itertools.product(*swept.values())]

    def words(key: str, value: Any) -> str:
        is_long = _depth(value) == 1 and len(str(value)) > _LONGEST_VALUE
        return f"{key}=#{swept[key].index(value) + 1}" if is_long else f"{key}={value}"

    varied = [key for key, values in swept.items() if len(values) > 1]
    return [(section | point, [words(key, point[key]) for key in varied]) for point in points]


def first_point(data: Options) -> Options:
    """The data's options in the first run of a study that may sweep them."""
    return _at_seed(_sweep(plain(data))[0][0], 0)


def _at_seed(data: Options, seed: int) -> Options:
    per_run = [name for name, each in DATA.items() if each.per_run]
    return {k: seed if k in per_run and v == "run" else v for k, v in data.items()}
