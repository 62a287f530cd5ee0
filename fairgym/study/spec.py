"""Reading a study, from a file or from keywords, and checking what it says."""

import ast
import itertools
import math
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.core.objective import Scoring
from fairgym.core.settings import declared, plain
from fairgym.data import registry
from fairgym.data.log.table import SWEPT_ODDS
from fairgym.envs.rules import Rules
from fairgym.plugins.agents import REFERENCES, AgentSpec, parse_agent
from fairgym.plugins.code import entry_points
from fairgym.plugins.models import carried, lists_columns
from fairgym.study.grid import DATA, DECLARED, FORMAT, Section, Study, distinct, several
from fairgym.study.schedule import Schedule

SHIPPED = ("suite", "suite-quick")
DEFAULT_AGENTS = ("bayes", "marginal", "thompson")
DEFAULT_LAM = (0.0, 0.25)
DEFAULT_SEEDS = 8
MAX_RUNS = 50_000
MAX_AGENTS = 300
MAX_PAIRS = 100_000  # of agents, over all settings and λ: each is nine rows of differences.csv

_TABLES = ("data", "environment", "scoring", "schedule")
_KEYS = ("format", "lam", "seeds", "conventions", "agents", *_TABLES)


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
    lam = several("lam", document.get("lam", list(DEFAULT_LAM)))
    own = several("agents", document.get("agents", list(DEFAULT_AGENTS)))
    more = [each if isinstance(each, dict) else {"name": each} for each in plain(more_agents)]
    study = Study(
        lam=distinct(checks.share("lam", each) + 0.0 for each in lam),
        seeds=distinct(checks.whole("a seed", s, 0, 2**63 - 1) for s in several("seeds", seeds)),
        conventions=conventions,
        agents=_agents(
            own + [each | {"path": str(Path.cwd() / each.get("path", ""))} for each in more]
        ),
        data=[_data(each) for each in several("data", document.get("data", {}))],
        environment=_section("[environment]", document.get("environment", {}), declared(Rules)),
        scoring=scoring,
        schedule=_section("[schedule]", document.get("schedule", {}), declared(Schedule)),
        base=base,
    )
    check_grid(study, len(study.agents))
    labels = [setting.label for setting in study.settings()]
    if len(set(labels)) < len(labels):
        raise InputError("two [[data]] tables have the same name: give each a `label`")
    return study


def check_grid(study: Study, agents: int) -> None:
    blocks = study.count_settings() * len(study.lam)
    checks.whole("the number of runs", blocks * agents * len(study.seeds), high=MAX_RUNS)
    checks.whole("the number of pairs of agents to compare", blocks * agents**2, high=MAX_PAIRS)


def _section(name: str, given: Any, keys: Iterable[str]) -> Section:
    if not isinstance(given, dict):
        raise InputError(f"{name} must be a table of keys and values, not {given!r}")
    valid = list(keys)
    for key in given:
        if key not in valid:
            for meant in (k for k in valid if k in DECLARED and DECLARED[k].flag == key):
                raise InputError(f"unknown key in {name}: {key!r}. Did you mean {meant!r}?")
            raise checks.unknown(f"key in {name}:", key, valid)
    return {key: value for key, value in given.items() if value is not None}


def _data(given: Any) -> Section:
    section = {"source": given} if isinstance(given, str) else given
    section = {"source": registry.DEFAULT} | _section(
        "[data]", section, ["source", "label", "environment", *DATA]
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
    bare = AgentSpec(spec.target).text()
    options = {
        key: [value] if lists_columns(bare, key, value) else value for key, value in options.items()
    }
    values = {
        key: distinct(map(carried, several(f"the option {key}", each)))
        for key, each in options.items()
    }
    checks.whole("the number of agents", math.prod(map(len, values.values())), high=MAX_AGENTS)
    found = []
    for combination in itertools.product(*values.values()):
        point = dict(zip(values, combination, strict=True))
        varied = {key: value for key, value in point.items() if len(values[key]) > 1}
        own_label = label and AgentSpec(label, varied).text()
        complete = {**spec.options, **point}
        swept = tuple(key for key in options if isinstance(options[key], list))
        found.append(AgentSpec(spec.target, complete, own_label or None, path, swept))
        for key, value in complete.items():
            _check_option(key, value)
    return found


def _check_option(name: str, value: Any) -> None:
    """A study file must be able to state it."""
    try:
        ast.parse(f"agent({name}=0)")
    except SyntaxError:
        raise InputError(f"an option must be a name, as in Python, not {name!r}") from None
    try:
        ast.literal_eval(repr(value))
    except (SyntaxError, ValueError):
        is_plain = isinstance(value, float | list | dict)
        given = repr(value) if is_plain else f"a {type(value).__name__}"
        raise InputError(
            f"the option {name} must be a finite number, text, a list of those, or a model with "
            f"`fit` or `predict`, not {given}. For anything else, such as a PyTorch network, save "
            "it and pass the file's path for your agent to load, or build it in __init__."
        ) from None
