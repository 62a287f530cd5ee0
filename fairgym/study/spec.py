"""Reading a study, from a file or from keywords, and checking what it says."""

import codecs
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.core.objective import Scoring
from fairgym.core.settings import Options, declared, plain
from fairgym.data import registry
from fairgym.data.log.table import SWEPT_ODDS
from fairgym.data.table.options import names_log
from fairgym.data.world.calls import is_world
from fairgym.envs.rules import Rules
from fairgym.plugins.agents import REFERENCES, AgentSpec, parse_agent
from fairgym.plugins.code import entry_points
from fairgym.plugins.metrics import parse_metrics
from fairgym.plugins.models import carried, lists_columns
from fairgym.plugins.naming import AGENT, unstatable
from fairgym.study.grid import FORMAT, Study
from fairgym.study.schedule import Schedule
from fairgym.study.sweeps import (
    ALL_KEYS,
    DATA_KEYS,
    Section,
    as_list,
    combinations,
    count_combinations,
    distinct,
)
from fairgym.study.worlds import names_world, world_sections

SHIPPED = ("suite", "suite-quick")
DEFAULT_AGENTS = ("bayes", "marginal", "thompson")
DEFAULT_LAM = (0.0, 0.25)
DEFAULT_SEEDS = 8
MAX_RUNS = 50_000
MAX_AGENTS = 300
MAX_PAIRS = 100_000  # of agents, over all settings and λ: each is nine rows of differences.csv

_TABLES = ("data", "environment", "scoring", "schedule")
_KEYS = ("format", "lam", "seeds", "conventions", "agents", "metrics", *_TABLES)
_LARGEST_SEED = 2**63 - 1


def find_study(name: Path) -> Path:
    """The file, or if there is none, the shipped study of that name."""
    shipped = Path(__file__).with_name(f"{name.name}.toml")
    return shipped if str(name) in SHIPPED and not name.is_file() else name


def read_study(path: Path, more_agents: Sequence[Any] = ()) -> Study:
    document = _read_toml(path)
    if not document:
        raise InputError(f"the study file {path} is empty")
    try:
        return parse_study(document, path.parent, more_agents)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    """It may have a byte-order mark, be UTF-16, or have any system's line ends."""
    try:
        raw = path.read_bytes()
        is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"cannot read the study file {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path} is not UTF-8 at line {line}: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def parse_study(document: Mapping[str, Any], base: Path, more_agents: Sequence[Any] = ()) -> Study:
    """Check what a study says, and fill in its defaults.

    Its paths start from `base`, but the files of `more_agents` are looked for from the working
    folder.
    """
    document = _section("the study", plain(document), _KEYS)
    if checks.whole("format", document.get("format", FORMAT)) > FORMAT:
        raise InputError(f"study format {document['format']} is from a later fairgym: upgrade it")
    conventions = checks.one_of(
        "conventions", document.get("conventions", "stated"), ("stated", "paper")
    )
    scoring = _scoring(document.get("scoring", {}), conventions)
    seeds = _seeds(document.get("seeds", DEFAULT_SEEDS))
    lams = _lams(document.get("lam", list(DEFAULT_LAM)))
    agent_entries = as_list("agents", document.get("agents", list(DEFAULT_AGENTS)))
    added_entries = [_from_working_folder(entry) for entry in plain(more_agents)]
    study = Study(
        lam=lams,
        seeds=seeds,
        conventions=conventions,
        agents=_agents(agent_entries + added_entries),
        data=_all_data(document.get("data", {}), base),
        environment=_section("[environment]", document.get("environment", {}), declared(Rules)),
        scoring=scoring,
        schedule=_section("[schedule]", document.get("schedule", {}), declared(Schedule)),
        metrics=parse_metrics(document.get("metrics", {})),
        base=base,
    )
    check_grid(study, len(study.agents))
    labels = [setting.label for setting in study.settings()]
    if len(set(labels)) < len(labels):
        raise InputError("two [[data]] tables have the same name: give each a `label`")
    return study


def check_grid(study: Study, agents: int) -> None:
    """Refuse a study that is too large with so many agents."""
    blocks = study.count_settings() * len(study.lam)
    checks.whole("the number of runs", blocks * agents * len(study.seeds), high=MAX_RUNS)
    checks.whole("the number of pairs of agents to compare", blocks * agents**2, high=MAX_PAIRS)


def _section(name: str, table: Any, keys: Iterable[str]) -> Section:
    """Check that a table has only these keys, and drop those whose value is None."""
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table of keys and values, not {table!r}")
    valid_keys = list(keys)
    for key in table:
        if key not in valid_keys:
            raise _unknown_key(name, key, valid_keys)
    return {key: value for key, value in table.items() if value is not None}


def _unknown_key(section_name: str, key: str, valid_keys: list[str]) -> InputError:
    """A flag's name, such as `steps`, is answered with its key's name."""
    meant = [valid for valid in valid_keys if valid in ALL_KEYS and ALL_KEYS[valid].flag == key]
    if meant:
        return InputError(f"unknown key in {section_name}: {key!r}. Did you mean {meant[0]!r}?")
    return checks.unknown(f"key in {section_name}:", key, valid_keys)


def _scoring(table: Any, conventions: str) -> Section:
    defaults = asdict(Scoring(weighted=conventions != "paper"))
    return defaults | _section("[scoring]", table, defaults)


def _lams(value: Any) -> list[float]:
    # Adding 0.0 turns −0.0 into 0.0.
    return distinct(checks.share("lam", lam) + 0.0 for lam in as_list("lam", value))


def _seeds(value: Any) -> list[int]:
    """From a list of seeds, or from how many there are to be."""
    if not isinstance(value, list):
        return list(range(checks.whole("seeds", value, high=MAX_RUNS)))
    seeds = as_list("seeds", value)
    return distinct(checks.whole("a seed", seed, low=0, high=_LARGEST_SEED) for seed in seeds)


def _all_data(entries: Any, base: Path) -> list[Section]:
    """Each entry is a [[data]] table, or a source alone."""
    sections: list[Section] = []
    for entry in as_list("data", entries):
        table = {"source": entry} if isinstance(entry, str) or is_world(entry) else entry
        if isinstance(table, dict) and names_world(table, base):
            sections += world_sections(table)
        else:
            sections.append(_data(table))
    for section in sections:
        if "environment" in section:
            section["environment"] = _section(
                "[data.environment]", section["environment"], declared(Rules)
            )
    return sections


def _data(table: Any) -> Section:
    """Built-in data, or a table."""
    section: Section = {"source": registry.DEFAULT}
    section |= _section("[data]", table, ["source", "label", "environment", *DATA_KEYS])
    source = section["source"]
    if not isinstance(source, str) or not source.strip():
        names = ", ".join(registry.BUILT_IN)
        raise InputError(
            f"the data source must be {names}, a path or a world with a method joint(t), not "
            f"{source!r}"
        )
    if not isinstance(section.get("label", ""), str):
        raise InputError(f"a label must be text, not {section['label']!r}")
    if not isinstance(section.get("refused_data", ""), str):
        kind = type(section["refused_data"]).__name__
        raise InputError(f"in a study, refused_data must be a path, not a {kind}")
    if names_log(section):
        section.setdefault("refused_odds", list(SWEPT_ODDS))
        section.setdefault("fill_seed", "run")
    return section


def _as_table(agent_entry: Any) -> dict[str, Any]:
    return agent_entry if isinstance(agent_entry, dict) else {"name": agent_entry}


def _from_working_folder(agent_entry: Any) -> dict[str, Any]:
    table = _as_table(agent_entry)
    return table | {"path": str(Path.cwd() / table.get("path", ""))}


def _agents(entries: list[Any]) -> list[AgentSpec]:
    """The study's agents and then the references, each once and with a label."""
    specs: list[AgentSpec] = []
    for entry in entries:
        specs += [spec for spec in _expand(_read_agent_entry(entry)) if spec not in specs]
        checks.whole("the number of agents", len(specs), high=MAX_AGENTS)
    specs += [AgentSpec(name) for name in REFERENCES if AgentSpec(name) not in specs]
    specs = _labelled(specs)
    labels = [spec.label for spec in specs]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"two agents are called {label!r}: give one a different `label`")
    return specs


def _labelled(specs: list[AgentSpec]) -> list[AgentSpec]:
    """An agent with no label gets its short name, or its whole text if that name is shared."""
    short_names = [spec.short_name() for spec in specs]
    labelled = []
    for spec, short_name in zip(specs, short_names, strict=True):
        default_label = short_name if short_names.count(short_name) == 1 else spec.text()
        labelled.append(replace(spec, label=spec.label or default_label))
    return labelled


class _AgentEntry(NamedTuple):
    """One entry of a study's `agents`, checked."""

    named: AgentSpec  # what its name says, with any options in brackets
    options: Options  # from its `options` table, where a list is a sweep
    label: str | None
    path: str


def _read_agent_entry(entry: Any) -> _AgentEntry:
    table = _section("an agent", _as_table(entry), ("name", "options", "label", "path"))
    name = table.get("name")
    options = table.get("options", {})
    label = table.get("label")
    path = table.get("path", "")
    if not isinstance(name, str | type):
        raise InputError(f"an agent needs a name, or a class (not an instance); got {name!r}")
    if not isinstance(options, dict) or not isinstance(label, str | None):
        raise InputError(f"the options of {name} must be a table, and its label text")
    if not isinstance(path, str):
        raise InputError(f"the path of {name} must be a folder, not {path!r}")
    named = parse_agent(name) if isinstance(name, str) else AgentSpec(name)
    has_model = "model" in named.options or "model" in options
    if named.target in entry_points(AGENT) and not has_model:
        path = ""  # It is found from anywhere, and so is one agent however it was named.
    return _AgentEntry(named=named, options=options, label=label, path=path)


def _expand(entry: _AgentEntry) -> list[AgentSpec]:
    """An agent for each combination of the entry's swept options."""
    choices = _option_choices(entry)
    checks.whole("the number of agents", count_combinations(choices), high=MAX_AGENTS)
    swept = tuple(key for key, value in entry.options.items() if isinstance(value, list))
    specs = []
    for chosen in combinations(choices):
        options = {**entry.named.options, **chosen}
        for key, value in options.items():
            _check_option(key, value)
        varied = {key: value for key, value in chosen.items() if len(choices[key]) > 1}
        label = AgentSpec(entry.label, varied).text() if entry.label else None
        specs.append(
            AgentSpec(entry.named.target, options, label=label, path=entry.path, swept=swept)
        )
    return specs


def _option_choices(entry: _AgentEntry) -> dict[str, list[Any]]:
    """The values that each option of the entry's table takes."""
    agent = AgentSpec(entry.named.target).text()
    choices = {}
    for key, value in entry.options.items():
        if lists_columns(agent, key, value):
            values = [value]
        else:
            values = as_list(f"the option {key}", value)
        choices[key] = distinct(map(carried, values))
    return choices


def _check_option(name: str, value: Any) -> None:
    """Refuse an agent's option that a study file could not state."""
    shown = unstatable(name, value)
    if shown is not None:
        raise InputError(
            f"the option {name} must be a finite number, text, a list of those, or a model with "
            f"`fit` or `predict`, not {shown}. For anything else, such as a PyTorch network, save "
            "it and pass the file's path for your agent to load, or build it in __init__."
        )
