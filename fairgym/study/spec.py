"""A study: the grid that a study file describes, checked, and written back as TOML."""

import ast
import itertools
import math
import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.core.objective import Scoring
from fairgym.core.settings import Options, declared, plain
from fairgym.data import registry
from fairgym.data.dataset import Source
from fairgym.data.log.table import SWEPT_ODDS
from fairgym.envs.history import LOG
from fairgym.envs.rules import Rules
from fairgym.plugins.agents import REFERENCES, AgentSpec, parse_agent
from fairgym.plugins.code import entry_points, folder_of
from fairgym.plugins.models import carried, names_own_code
from fairgym.study.schedule import Schedule

FORMAT = 1
SHIPPED = ("suite", "suite-quick")
DEFAULT_AGENTS = ("bayes", "marginal", "thompson")
DEFAULT_LAM = (0.0, 0.25)
DEFAULT_SEEDS = 8
MAX_RUNS = 50_000
MAX_AGENTS = 300
MAX_PAIRS = 100_000  # of agents, over all settings and λ: each is nine rows of differences.csv

_LONGEST_VALUE = 40  # A setting's name gives a longer policy by its place in the sweep.
_TABLES = ("data", "environment", "scoring", "schedule")
_KEYS = ("format", "lam", "seeds", "conventions", "agents", *_TABLES)
_DATA = {name: each for kind in registry.SOURCES for name, each in declared(kind).items()}
_DECLARED = _DATA | declared(Rules) | declared(Scoring) | declared(Schedule)
_Section = dict[str, Any]  # a table of the file as it was written, sweeps and all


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
    data: list[_Section]
    environment: _Section
    scoring: _Section
    schedule: _Section
    base: Path

    def _tables(self, data: _Section) -> tuple[_Section, ...]:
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

        def stored(section: _Section) -> _Section:
            source = section["source"]
            return section | {"source": source if source in registry.BUILT_IN else moved(source)}

        data = [stored(section) for section in self.data]
        return tomli_w.dumps(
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


def find_study(name: Path) -> Path:
    """The file, or if there is none, the shipped study of that name."""
    shipped = Path(__file__).with_name(f"{name.name}.toml")
    return shipped if str(name) in SHIPPED and not name.is_file() else name


def read_study(path: Path, more_agents: Sequence[Any] = ()) -> Study:
    try:
        raw = path.read_bytes()
        wide = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        document = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"cannot read the study file {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path} is not UTF-8 at line {line}: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if not document:
        raise InputError(f"the study file {path} is empty")
    try:
        return parse_study(document, path.parent, more_agents)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_study(document: Mapping[str, Any], base: Path, more_agents: Sequence[Any] = ()) -> Study:
    """The files of `more_agents` are looked for from the working folder, not from `base`."""
    document = _section("the study", plain(document), _KEYS)
    if checks.whole("format", document.get("format", FORMAT)) > FORMAT:
        raise InputError(f"study format {document['format']} is from a later fairgym: upgrade it")
    conventions = checks.one_of(
        "conventions", document.get("conventions", "stated"), ("stated", "paper")
    )
    scoring = asdict(Scoring(weighted=conventions != "paper"))
    scoring |= _section("[scoring]", document.get("scoring", {}), scoring)
    seeds = document.get("seeds", DEFAULT_SEEDS)
    if not isinstance(seeds, list):
        seeds = list(range(checks.whole("seeds", seeds, high=MAX_RUNS)))
    lam = _several("lam", document.get("lam", list(DEFAULT_LAM)))
    own = _several("agents", document.get("agents", list(DEFAULT_AGENTS)))
    more = [each if isinstance(each, dict) else {"name": each} for each in plain(more_agents)]
    study = Study(
        lam=_distinct(checks.share("lam", each) + 0.0 for each in lam),
        seeds=_distinct(checks.whole("a seed", s, 0, 2**63 - 1) for s in _several("seeds", seeds)),
        conventions=conventions,
        agents=_agents(
            own + [each | {"path": str(Path.cwd() / each.get("path", ""))} for each in more]
        ),
        data=[_data(each) for each in _several("data", document.get("data", {}))],
        environment=_section("[environment]", document.get("environment", {}), declared(Rules)),
        scoring=scoring,
        schedule=_section("[schedule]", document.get("schedule", {}), declared(Schedule)),
        base=base,
    )
    blocks, agents = study.count_settings() * len(study.lam), len(study.agents)
    checks.whole("the number of runs", blocks * agents * len(study.seeds), high=MAX_RUNS)
    checks.whole("the number of pairs of agents to compare", blocks * agents**2, high=MAX_PAIRS)
    labels = [setting.label for setting in study.settings()]
    if len(set(labels)) < len(labels):
        raise InputError("two [[data]] tables have the same name: give each a `label`")
    return study


def _section(name: str, given: Any, keys: Iterable[str]) -> _Section:
    if not isinstance(given, dict):
        raise InputError(f"{name} must be a table of keys and values, not {given!r}")
    valid = list(keys)
    for key in given:
        if key not in valid:
            for meant in (k for k in valid if k in _DECLARED and _DECLARED[k].flag == key):
                raise InputError(f"unknown key in {name}: {key!r}. Did you mean {meant!r}?")
            raise checks.unknown(f"key in {name}:", key, valid)
    return {key: value for key, value in given.items() if value is not None}


def _several(name: str, given: Any) -> list[Any]:
    if given == []:
        raise InputError(f"{name} is an empty list")
    return given if isinstance(given, list) else [given]


def _distinct(values: Iterable[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())


def _depth(value: Any) -> int:
    return 1 + _depth(value[0] if value else None) if isinstance(value, list) else 0


def _is_sweep(value: Any, depth: int) -> bool:
    """`depth` is that of one value that is an array. A word is never inside one."""
    has_word = isinstance(value, list) and any(isinstance(each, str) for each in value)
    return has_word or _depth(value) > depth


def _swept(section: _Section) -> dict[str, list[Any]]:
    return {
        key: _distinct(_several(key, value))
        for key, value in section.items()
        if key in _DECLARED and _DECLARED[key].sweeps and _is_sweep(value, _DECLARED[key].depth)
    }


def _points(section: _Section) -> int:
    return math.prod(map(len, _swept(section).values()))


def _sweep(section: _Section) -> list[tuple[_Section, list[str]]]:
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
    per_run = [name for name, each in _DATA.items() if each.per_run]
    return {k: seed if k in per_run and v == "run" else v for k, v in data.items()}


def _data(given: Any) -> _Section:
    section = {"source": given} if isinstance(given, str) else given
    section = {"source": registry.DEFAULT} | _section(
        "[data]", section, ["source", "label", "environment", *_DATA]
    )
    if "environment" in section:
        section["environment"] = _section(
            "[data.environment]", section["environment"], declared(Rules)
        )
    if not isinstance(source := section["source"], str) or not source.strip():
        names = ", ".join(registry.BUILT_IN)
        raise InputError(f"the data source must be {names} or a path, not {source!r}")
    if not isinstance(section.get("label", ""), str):
        raise InputError(f"a label must be text, not {section['label']!r}")
    if "decision" in section:
        section |= {"refused_odds": list(SWEPT_ODDS), "fill_seed": "run"} | section
    return section


def _agents(entries: list[Any]) -> list[AgentSpec]:
    specs: list[AgentSpec] = []
    for entry in entries:
        specs += [spec for spec in _expand(entry) if spec not in specs]
        checks.whole("the number of agents", len(specs), high=MAX_AGENTS)
    specs += [AgentSpec(name) for name in REFERENCES if AgentSpec(name) not in specs]
    short = [spec.short_name() for spec in specs]
    specs = [
        replace(spec, label=spec.label or (name if short.count(name) == 1 else spec.text()))
        for spec, name in zip(specs, short, strict=True)
    ]
    labels = [spec.label for spec in specs]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"two agents are called {label!r}: give one a different `label`")
    return specs


def _expand(entry: Any) -> list[AgentSpec]:
    if not isinstance(entry, dict):
        entry = {"name": entry}
    entry = _section("an agent", entry, ("name", "options", "label", "path"))
    name, label, options = entry.get("name"), entry.get("label"), entry.get("options", {})
    if not isinstance(name, str | type):
        raise InputError(f"an agent needs a name, or a class (not an instance); got {name!r}")
    if not isinstance(options, dict) or not isinstance(label, str | None):
        raise InputError(f"the options of {name} must be a table, and its label text")
    if not isinstance(path := entry.get("path", ""), str):
        raise InputError(f"the path of {name} must be a folder, not {path!r}")
    spec = parse_agent(name) if isinstance(name, str) else AgentSpec(name)
    if spec.target in entry_points() and "model" not in [*spec.options, *options]:
        path = ""  # It is found from anywhere, and so is one agent however it was named.
    values = {
        key: _distinct(map(carried, _several(f"the option {key}", each)))
        for key, each in options.items()
    }
    checks.whole("the number of agents", math.prod(map(len, values.values())), high=MAX_AGENTS)
    found = []
    for combination in itertools.product(*values.values()):
        point = dict(zip(values, combination, strict=True))
        varied = {key: value for key, value in point.items() if len(values[key]) > 1}
        own_label = label and AgentSpec(label, varied).text()
        found.append(AgentSpec(spec.target, {**spec.options, **point}, own_label or None, path))
        for key, value in found[-1].options.items():
            try:
                ast.parse(f"agent({key}=0)")
                ast.literal_eval(repr(value))
            except (SyntaxError, ValueError):
                raise InputError(
                    f"the option {key} must be a name set to a finite number, text, list or model, "
                    f"not {value!r}"
                ) from None
    return found
