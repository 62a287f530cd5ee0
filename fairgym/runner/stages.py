"""The data and people of each setting and seed, and what a reader must be told of them."""

from dataclasses import replace
from typing import NamedTuple

from fairgym.core import checks
from fairgym.core.settings import Options
from fairgym.data.dataset import Dataset
from fairgym.data.population import Population, Split
from fairgym.envs.dynamics import Dynamics
from fairgym.envs.gaps import unmeasured_gaps
from fairgym.envs.rules import Rules
from fairgym.plugins.worlds import WorldCode, WorldLoader
from fairgym.runner.logged import MAX_HELD_BYTES, SharedLogs, table_key
from fairgym.runner.progress import Say, explained
from fairgym.store.contexts import StoredContexts
from fairgym.store.records import Notes
from fairgym.study.grid import Setting


class Stage(NamedTuple):
    """A setting at one seed."""

    data: Options
    dataset: Dataset
    digest: str  # of the dataset
    rules: Rules
    population: Population
    world: WorldCode | None
    contexts: StoredContexts


class _LoadedData(NamedTuple):
    dataset: Dataset
    digest: str
    world: WorldCode | None


class Stages:
    """Loads each dataset once, however many settings and seeds share it."""

    def __init__(self, say: Say) -> None:
        self._say = say
        self._described: set[str] = set()
        self._logs = SharedLogs()
        self._worlds = WorldLoader()
        self._datasets: dict[object, _LoadedData] = {}
        self._populations: dict[tuple[object, Rules], tuple[Rules, Population]] = {}
        self._contexts: dict[int, StoredContexts] = {}  # by the id of a population's table

    def of(self, setting: Setting, seeds: list[int]) -> list[Stage]:
        first = self._at(setting, seeds[0])
        _check_size(first, setting, len(seeds))
        self._logs.reserve(first.dataset, first.population, map(setting.data_at, seeds))
        return [self._at(setting, seed) for seed in seeds]

    def _at(self, setting: Setting, seed: int) -> Stage:
        data = setting.data_at(seed)
        # Two classes may have one name, and so may two files.
        key = repr(data), setting.world and (setting.world.target, setting.world.path)
        if key not in self._datasets:
            self._datasets[key] = self._load(setting, seed)
        dataset, digest, world = self._datasets[key]
        if (key, setting.rules) not in self._populations:
            steps = setting.rules.steps_on(dataset)  # before its people are drawn
            checks.whole("the number of steps in a run", steps, high=checks.MAX_RUN_STEPS)
            self._populations[key, setting.rules] = setting.rules.on(dataset)
        rules, population = self._populations[key, setting.rules]
        table = population.contexts
        if id(table) not in self._contexts:
            self._contexts[id(table)] = StoredContexts(table)
        return Stage(data, dataset, digest, rules, population, world, self._contexts[id(table)])

    def _load(self, setting: Setting, seed: int) -> _LoadedData:
        dataset: Dataset
        world = None
        if setting.world is None:
            dataset = self._logs.load(setting.source_at(seed), setting.data_at(seed))
            self._describe_once(dataset, table_key(setting.data))
        else:
            with explained(f"Still building the world of {setting.label}.", self._say):
                world = self._worlds.code_of(setting.world, setting.base)
                dataset = world.load()
        return _LoadedData(dataset, dataset.digest(), world)

    def _describe_once(self, dataset: Dataset, table: str) -> None:
        if dataset.notes and table not in self._described:
            self._described.add(table)
            self._say(dataset.description())


def _check_size(stage: Stage, setting: Setting, seeds: int) -> None:
    population = stage.population
    arrays = population.truth, population.people, population.models, population.encoded
    held = 3 * sum(array.nbytes for array in arrays if array is not None)  # with its table and fit
    if stage.data != setting.data and held * seeds > MAX_HELD_BYTES:
        raise checks.InputError(
            f"{seeds:,} seeds, each with its own data, are above the limit of "
            f"{MAX_HELD_BYTES // held:,} for data of this size"
        )


def notes_on(stages: list[Stage], setting: Setting) -> Notes:
    """`stages` are the setting's, by seed. Raises InputError if its rules do not fit its data."""
    account = stages[0].dataset.account
    return Notes(
        truth=_statement(stages, setting),
        warnings=list(dict.fromkeys(_warnings(stages, setting))),
        account=[] if account is None else [account.summary(), *account.lines()],
    )


def _statement(stages: list[Stage], setting: Setting) -> list[str]:
    first = stages[0]
    dynamics = Dynamics(first.population, first.rules)
    sentences = first.dataset.statement(str(first.rules.arrivals))
    sentences += dynamics.history.statement()
    sentences += dynamics.feedback.statement()
    if len({stage.population.table_digest(stage.digest) for stage in stages}) > 1:
        sentences.append("Each seed has its own data; this describes the first's.")
    schedule = setting.schedule.statement(dynamics.problem.horizon)
    steps = setting.schedule.episodes * dynamics.problem.horizon
    if setting.schedule.episodes > 1 and first.rules.history:
        schedule.append("The history comes before the first episode alone.")
    is_bound = replace(setting.schedule, episodes=1).statement(steps)
    if is_bound and first.population.truth_moves:
        schedule.append("No schedule binds an oracle: it follows the truth at every step.")
    return sentences + schedule


def _rows_come_again(rules: Rules) -> str:
    order = ", in the same order" if rules.arrivals == "replay" else ""
    return (
        f"The table's rows come again in each episode{order}. An agent takes them for new people, "
        "so it can learn them by heart and grow too sure. The held-out rows never arrive. With "
        'arrivals="iid", each episode\'s people are new draws from the truth.'
    )


def _warnings(stages: list[Stage], setting: Setting) -> list[str]:
    warnings = []
    for stage in stages:
        warnings += stage.dataset.warnings_for(str(stage.rules.arrivals))
    if setting.schedule.episodes > 1 and isinstance(stages[0].population.origin, Split):
        warnings.append(_rows_come_again(stages[0].rules))
    if stages[0].world is not None:  # A group may come later, so only the runs can tell.
        return warnings
    for stage in stages:
        shares = stage.population.truth.sum(axis=0)
        gaps = unmeasured_gaps(shares, stage.population.groups, setting.scoring.criterion)
        warnings += [gap.sentence for gap in gaps if gap.is_whole]
    return warnings
