"""From a study to its runs. All that can be checked without running is checked here."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from fairgym.core import checks
from fairgym.core.checks import InputError, Notice
from fairgym.core.fingerprint import fingerprint
from fairgym.core.metrics import ODDS
from fairgym.core.settings import Options
from fairgym.data.dataset import Dataset
from fairgym.data.log.table import DecisionLog
from fairgym.data.population import Population
from fairgym.data.table.source import Table
from fairgym.envs.dynamics import Dynamics
from fairgym.envs.gaps import unmeasured_gaps
from fairgym.envs.history import LOG
from fairgym.envs.rules import Rules
from fairgym.plugins.agents import (
    FARSIGHTED_ORACLE,
    ORACLE,
    ORACLES,
    REFERENCES,
    REJECT_ALL,
    AgentSpec,
    complete_options,
    limits_of,
    load_agent,
    misses_criterion,
    options_of,
    owns_loop,
)
from fairgym.plugins.code import Loaded
from fairgym.plugins.libraries import own_digest
from fairgym.plugins.models import changed_config, with_own_model
from fairgym.plugins.paths import Watched, watched_by
from fairgym.runner.chance import worse_than_chance
from fairgym.runner.logged import LOG_DECISIONS
from fairgym.runner.progress import Say, explained
from fairgym.runner.task import Task
from fairgym.store.records import AgentIdentity, Entry, Identity, Notes
from fairgym.study.grid import Setting, Study
from fairgym.study.spec import MAX_AGENTS, check_grid
from fairgym.version import __version__

MAX_HELD_BYTES = 2_000_000_000
_FORM = ("p", "weighted", "criterion")


class Plan(NamedTuple):
    entries: list[Entry]
    tasks: list[Task]
    notes: dict[str, Notes]  # by setting


class _Stage(NamedTuple):
    """A setting at one seed."""

    data: Options
    dataset: Dataset
    digest: str
    rules: Rules
    population: Population


class _Stages:
    """Loads each dataset once, however many settings and seeds share it."""

    def __init__(self, say: Say) -> None:
        self._say, self._described = say, set[str]()
        self._datasets: dict[str, tuple[Dataset, str]] = {}
        self._logs: dict[str, DecisionLog] = {}
        self._populations: dict[tuple[str, Rules], tuple[Rules, Population]] = {}

    def at(self, setting: Setting, seed: int) -> _Stage:
        data = setting.data_at(seed)
        if (key := repr(data)) not in self._datasets:
            dataset = self._load(setting, seed)
            self._datasets[key] = dataset, dataset.digest()
            if dataset.notes and _unfilled(setting.data) not in self._described:
                self._described.add(_unfilled(setting.data))
                self._say(dataset.description())
        dataset, digest = self._datasets[key]
        if (key, setting.rules) not in self._populations:
            steps = setting.rules.steps_on(dataset)  # before its people are drawn
            checks.whole("the number of steps in a run", steps, high=checks.MAX_RUN_STEPS)
            self._populations[key, setting.rules] = setting.rules.on(dataset)
        return _Stage(data, dataset, digest, *self._populations[key, setting.rules])

    def _load(self, setting: Setting, seed: int) -> Dataset:
        source, key = setting.source_at(seed), _unfilled(setting.data_at(seed))
        if key in self._logs and isinstance(source, Table):
            known = self._logs[key]
            return replace(known, refused_odds=source.refused_odds, fill_seed=source.fill_seed)
        if isinstance(dataset := source.load(), DecisionLog):
            self._logs[key] = dataset
        return dataset


def _unfilled(data: Options) -> str:
    return repr({k: v for k, v in data.items() if k not in ("refused_odds", "fill_seed")})


class _Player(NamedTuple):
    """An agent in one setting."""

    spec: AgentSpec
    loaded: Loaded
    identity: AgentIdentity
    watched: Watched


def make_plan(study: Study, say: Say, try_users_agents: bool = True) -> Plan:
    @cache
    def load_from(target: str | type, path: str) -> Loaded:
        with explained(f"Still loading the agent {AgentSpec(target).short_name()}.", say):
            return load_agent(target, study.base / path)

    def load(spec: AgentSpec) -> Loaded:
        return load_from(spec.target, spec.path)

    _check_versions([load(spec) for spec in study.agents])  # before the data, which is slower
    all_stages = _Stages(say)
    source = own_digest()
    entries: list[Entry] = []
    tasks: dict[str, Task] = {}
    notes: dict[str, Notes] = {}
    said: set[str] = set()
    for setting in study.settings():
        _check_size(all_stages.at(setting, study.seeds[0]), setting, len(study.seeds))
        stages = [all_stages.at(setting, seed) for seed in study.seeds]
        agents = study.agents + _further_references(study.agents, stages)
        players = [_player(spec, load(spec), setting, study) for spec in agents]
        players += [_player(spec, load(spec), setting, study) for spec in _limited_oracles(players)]
        _check_agents(study, players)
        notes[setting.label] = _notes(stages, setting)
        notes[setting.label].warnings.extend(dict.fromkeys(_setting_notices(setting, players)))
        notices = []
        for (seed, stage), lam in product(zip(study.seeds, stages, strict=True), study.lam):
            is_first = (seed, lam) == (study.seeds[0], study.lam[0])
            for player in players:
                run = Identity(
                    fairgym=__version__,
                    data_sha256=stage.digest,
                    environment=stage.rules,
                    scoring=setting.scoring,
                    agent=player.identity,
                    lam=lam,
                    seed=seed,
                    source_sha256=source,
                    schedule=setting.schedule,
                    originals_sha256=fingerprint(stage.population.sample),
                )
                task = _task(run, stage, player)
                tasks[task.file] = task
                spec = player.spec
                if is_first and (try_users_agents or task.code.is_installed):
                    with explained(f"Still building {spec.label}, to check its options.", say):
                        notices += _try_options(task, spec)
                label = str(spec.label)
                entries.append(Entry(setting.label, label, lam, seed, spec.options, task.file))
        for notice in dict.fromkeys(notices):
            notes[setting.label].warnings.append(notice)
            if notice not in said:
                said.add(notice)
                say(f"Warning: {notice}")
    return Plan(entries, list(tasks.values()), notes)


def _player(spec: AgentSpec, loaded: Loaded, setting: Setting, study: Study) -> _Player:
    if owns_loop(loaded.cls) and setting.schedule.round_size > 1:
        raise InputError(
            f"{spec.label} runs its own loop and is rewarded at each step, so it cannot take "
            "round_size. Set its own batch size instead, as in ppo(n_steps=500)."
        )
    bare, inherited = AgentSpec(spec.target), asdict(setting.scoring)
    options = complete_options(spec, loaded.cls, inherited | {"conventions": study.conventions})
    options = with_own_model(bare.text(), options, study.base / spec.path)
    is_ours = loaded.code.is_installed and getattr(loaded.cls, "is_light", False) is True
    config = {} if is_ours else changed_config()
    by_name = dict(sorted(options.items()))
    identity = AgentIdentity(bare.short_name(), by_name, loaded.code.digest, config)
    return _Player(spec, loaded, identity, watched_by(loaded.cls, options))


def _task(run: Identity, stage: _Stage, player: _Player) -> Task:
    spec, loaded = player.spec, player.loaded
    return Task(
        settings=run,
        is_oracle=spec.target in ORACLES,
        is_log=spec.target == LOG_DECISIONS,
        is_light=getattr(loaded.cls, "is_light", False) is True,
        caps=stage.dataset.caps,
        watched=player.watched,
        data=stage.data,
        population=stage.population,
        code=loaded.code,
    )


def _check_versions(agents: list[Loaded]) -> None:
    pickles: dict[str, type] = {}
    for cls, code in agents:
        is_versioned = "version" in vars(cls) and code.pickled
        if is_versioned and pickles.setdefault(code.digest, cls) is not cls:
            raise InputError(f"two classes called {code.name} have one `version`: change one")


def _check_agents(study: Study, players: list[_Player]) -> None:
    """The study's limits again, now that its oracles and references have been added."""
    references = [REJECT_ALL, FARSIGHTED_ORACLE, LOG, *REFERENCES]
    others = sum(player.spec.label not in references for player in players)
    checks.whole("the number of agents, with an oracle for each limit,", others, 0, MAX_AGENTS)
    check_grid(study, len(players))


def _check_size(stage: _Stage, setting: Setting, seeds: int) -> None:
    population = stage.population
    arrays = population.truth, population.people, population.models, population.encoded
    held = 3 * sum(each.nbytes for each in arrays if each is not None)  # with its table and fit
    if stage.data != setting.data and held * seeds > MAX_HELD_BYTES:
        raise InputError(
            f"{seeds:,} seeds, each with its own data, are above the limit of "
            f"{MAX_HELD_BYTES // held:,} for data of this size"
        )


def _notes(stages: list[_Stage], setting: Setting) -> Notes:
    datasets = list({id(stage.dataset): stage.dataset for stage in stages}.values())
    truth = datasets[0].statement(str(stages[0].rules.arrivals))
    if Dynamics(stages[0].population, stages[0].rules).history.ranks_by_lot():
        truth.append(
            "The history's rule is a lottery: in the rows that it may learn from, the features do "
            "not predict the outcome."
        )
    if stages[0].rules.history_rule == LOG:
        truth.append(f"Agents start from {stages[0].rules.history:,} of the log's own decisions.")
    if len({s.population.log.digest if s.population.log else id(s.dataset) for s in stages}) > 1:
        truth.append("Each seed has its own data; this describes the first's.")
    truth += setting.schedule.statement(stages[0].rules.horizon or 0)
    arrivals = str(stages[0].rules.arrivals)
    warnings = [warning for dataset in datasets for warning in dataset.warnings_for(arrivals)]
    for stage in stages:
        shares, groups = stage.population.truth.sum(axis=0), stage.population.groups
        gaps = unmeasured_gaps(shares, groups, setting.scoring.criterion)
        warnings += [gap.sentence for gap in gaps if gap.is_whole]
    account = datasets[0].account
    lines = [] if account is None else [account.summary(), *account.lines()]
    return Notes(truth, list(dict.fromkeys(warnings)), lines)


def _setting_notices(setting: Setting, players: list[_Player]) -> Iterator[str]:
    """What may be a mistake in the study, though it can run."""
    yield from setting.rules.warnings()
    for player in players:
        if setting.scoring.criterion != ODDS and misses_criterion(player.loaded.cls):
            yield (
                f"{player.identity.name} takes `p` or `weighted` but not `criterion`, so it may be "
                "optimising equalised odds while the study scores another criterion."
            )
        defaults = options_of(player.loaded.cls)[0]
        for name in player.spec.swept:
            is_single = not isinstance(player.spec.options[name], list)
            if is_single and isinstance(defaults.get(name), list | tuple):
                yield (
                    f"The list for {player.identity.name}'s option {name} was swept, a value to an "
                    "agent, though its default is a list. To pass it whole, put it in another list."
                )


def _further_references(agents: list[AgentSpec], stages: list[_Stage]) -> list[AgentSpec]:
    """Reject-all if it beats accept-all, a pool's farsighted oracle if it can play, and a log."""
    lead = 0.0
    for stage in stages:
        truth, table = stage.population.truth, stage.rules.utility
        gain = checks.as_utility(table, truth.shape[1]) @ [-1, 1]
        lead -= float(truth.sum(axis=(0, 2)) @ gain)
    log = stages[0].population.log
    names = [REJECT_ALL] * bool(lead > 1e-9 or log)  # For a log, at all its odds alike.
    names += stages[0].dataset.references(bool(stages[0].rules.group_visible))
    there = {spec.label for spec in agents} | {spec.target for spec in agents if not spec.options}
    found = [AgentSpec(name, label=name) for name in names if name not in there]
    if log and LOG in there:
        raise InputError(
            f"the log's own decisions are called {LOG!r}: give your agent another label"
        )
    return found + [AgentSpec(LOG_DECISIONS, label=LOG)] * bool(log)


def _limited_oracles(players: list[_Player]) -> list[AgentSpec]:
    """One for each set of limits that some agent has, and no oracle has yet."""

    def terms(who: AgentIdentity) -> object:
        return limits_of(who.options), [who.options.get(name) for name in _FORM]

    labels = [player.spec.label for player in players]
    there = [terms(player.identity) for player in players if player.identity.name == ORACLE]
    found = []
    for spec, _, who, _ in players:
        limits = limits_of(who.options)
        is_valid = all(0 <= most <= (np.inf if n == "limit" else 1) for n, most in limits.items())
        if limits and is_valid and terms(who) not in there:
            there.append(terms(who))
            own = AgentSpec(ORACLE, limits | {k: v for k, v in spec.options.items() if k in _FORM})
            found.append(replace(own, label=own.text()))
    return list({s.label: s for s in found if s.label not in labels}.values())


def _try_options(task: Task, spec: AgentSpec) -> list[str]:
    """Build the agent once, so that a bad option stops the study early. Return its notices."""
    if task.is_oracle and not spec.options and not task.population.truth_moves:
        return []
    trained_policy = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Notice)
        try:
            with task.code.opened() as (cls, _):
                agent = task.build_agent(cls, task.environment(), np.random.default_rng(0))
                trained_policy = getattr(agent, "trained_policy", None)
        except InputError as error:
            raise InputError(f"{spec.label}: {error}") from None
        except (Exception, SystemExit):
            pass  # A fault in the agent: its own runs will fail, and keep the traceback.
    notices: list[object] = [each.message for each in caught if each.category is Notice]
    contexts = len(task.population.truth)
    if isinstance(trained_policy, np.ndarray) and trained_policy.shape == (contexts,):
        notices.append(worse_than_chance(trained_policy, task.population))
    return [f"{spec.label}: {notice}" for notice in notices if notice is not None]
