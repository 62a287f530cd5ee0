"""A study: its grid of settings, and the file that would state it."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path

from fairgym.core.objective import Scoring
from fairgym.core.settings import Options, plain
from fairgym.data import registry
from fairgym.data.dataset import Source
from fairgym.data.table.options import names_log
from fairgym.envs.history_rule import LOG
from fairgym.envs.rules import Rules
from fairgym.plugins.agents import AgentSpec
from fairgym.plugins.code import entry_points
from fairgym.plugins.metrics import MetricSpec
from fairgym.plugins.naming import WORLD, Named
from fairgym.study.schedule import Schedule
from fairgym.study.sweeps import DATA_KEYS, Section, SweepPoint, count_points, sweep
from fairgym.study.writing import Relocation, as_toml, written_agent, written_data, written_metric

FORMAT = 1


@dataclass(frozen=True)
class Setting:
    """One point of the grid over data, environment, scoring and schedule."""

    label: str
    data: Options
    base: Path
    rules: Rules
    scoring: Scoring
    schedule: Schedule
    world: Named | None = None  # Then `data` only says so in words.

    def data_at(self, seed: int) -> Options:
        return _at_seed(self.data, seed)

    def source_at(self, seed: int) -> Source:
        options = dict(self.data_at(seed))
        source = options.pop("source")
        return registry.find_source(source, options, self.base, worlds=entry_points(WORLD))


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
    metrics: dict[str, MetricSpec]
    base: Path

    def _sections(self, data: Section) -> list[Section]:
        """The data's options, environment, scoring and schedule that hold for one [[data]]."""
        options = {key: value for key, value in data.items() if key not in ("label", "environment")}
        environment = self.environment | data.get("environment", {})
        return [options, environment, self.scoring, self.schedule]

    def count_settings(self) -> int:
        """How many `settings` would give, without making them."""
        count = 0
        for data in self.data:
            count += math.prod(count_points(section) for section in self._sections(data))
        return count

    def settings(self) -> list[Setting]:
        settings = []
        for data in self.data:
            name = data.get("label", Path(data["source"]).name)
            sweeps = [sweep(section) for section in self._sections(data)]
            for points in itertools.product(*sweeps):
                settings.append(self._setting(name, points))
        return settings

    def _setting(self, data_name: str, points: tuple[SweepPoint, ...]) -> Setting:
        """`points` has one for each of `_sections`."""
        data, environment, scoring, schedule = points
        words = [*data.words, *environment.words, *scoring.words, *schedule.words]
        rules = environment.values
        stated = {key: value for key, value in data.values.items() if key != "world"}
        if names_log(data.values) and "history" not in rules and "history_rule" not in rules:
            rules = rules | {"history_rule": LOG}
        return Setting(
            label=", ".join([data_name, *words]),
            data=stated,
            base=self.base,
            rules=Rules(**rules),
            scoring=Scoring(**scoring.values),
            schedule=Schedule(**schedule.values),
            world=data.values.get("world"),
        )

    def to_toml(self, folder: Path) -> str:
        """The study as a file in `folder` would state it."""
        relocation = Relocation(base=self.base, folder=folder)
        data = [written_data(section, relocation) for section in self.data]
        seeds_count_from_zero = self.seeds == list(range(len(self.seeds)))
        document = {
            "format": FORMAT,
            "lam": self.lam,
            "seeds": len(self.seeds) if seeds_count_from_zero else self.seeds,
            "conventions": self.conventions,
            "agents": [written_agent(spec, relocation) for spec in self.agents],
            "data": data[0] if len(data) == 1 else data,
            "environment": self.environment,
            "scoring": self.scoring,
        }
        if self.schedule:
            document["schedule"] = self.schedule
        if self.metrics:
            metrics = self.metrics.items()
            document["metrics"] = {name: written_metric(spec, relocation) for name, spec in metrics}
        return as_toml(document)


def first_point(data: Options) -> Options:
    """The data's options in the first run of a study that may sweep them."""
    points = sweep(plain(data))
    return _at_seed(points[0].values, seed=0)


def _at_seed(data: Options, seed: int) -> Options:
    """Put the seed in place of "run", in each option that allows that word."""
    options = dict(data)
    for name, value in data.items():
        if name in DATA_KEYS and DATA_KEYS[name].per_run and value == "run":
            options[name] = seed
    return options
