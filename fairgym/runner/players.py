"""Who plays in a setting: the study's agents, and the references and oracles that it gains."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.core.metrics import ODDS
from fairgym.envs.history_rule import LOG
from fairgym.plugins.agents import (
    FARSIGHTED_ORACLE,
    ORACLE,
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
from fairgym.plugins.models import changed_config, with_own_model
from fairgym.plugins.paths import Watched, watched_by
from fairgym.runner.log_task import LOG_DECISIONS
from fairgym.runner.progress import Say, explained
from fairgym.runner.stages import Stage
from fairgym.runner.telling import misses_late
from fairgym.runner.worlds import is_agent_made
from fairgym.store.records import AgentIdentity
from fairgym.study.grid import Setting, Study
from fairgym.study.spec import MAX_AGENTS, check_grid

_FARSIGHTED = "farsighted"
_FORM = ("p", "weighted", "criterion")


class Player(NamedTuple):
    """An agent in one setting."""

    spec: AgentSpec
    loaded: Loaded
    identity: AgentIdentity
    watched: Watched


def is_light(cls: type) -> bool:
    return getattr(cls, "is_light", False) is True


class Roster:
    """Loads each agent's code once. The study's own agents are loaded and checked at once."""

    def __init__(self, study: Study, say: Say) -> None:
        self._study = study
        self._say = say
        self._loaded: dict[tuple[str | type, str], Loaded] = {}
        _check_versions([self._load(spec) for spec in study.agents])

    def of(self, setting: Setting, stages: list[Stage]) -> list[Player]:
        specs = self._study.agents + _further_references(self._study.agents, stages)
        _check_foresight(specs, stages[0])
        players = [self._player(spec, setting) for spec in specs]
        players += [self._player(spec, setting) for spec in _limited_oracles(players)]
        _check_number(self._study, players)
        return players

    def _load(self, spec: AgentSpec) -> Loaded:
        key = spec.target, spec.path
        if key not in self._loaded:
            wait = f"Still loading the agent {AgentSpec(spec.target).short_name()}."
            with explained(wait, self._say):
                self._loaded[key] = load_agent(spec.target, self._study.base / spec.path)
        return self._loaded[key]

    def _player(self, spec: AgentSpec, setting: Setting) -> Player:
        loaded = self._load(spec)
        if owns_loop(loaded.cls) and setting.schedule.round_size > 1:
            raise InputError(
                f"{spec.label} runs its own loop and is rewarded at each step, so it cannot take "
                "round_size. Set its own batch size instead, as in ppo(n_steps=500)."
            )
        bare = AgentSpec(spec.target)
        inherited = asdict(setting.scoring) | {"conventions": self._study.conventions}
        options = complete_options(spec, loaded.cls, inherited)
        options = with_own_model(bare.text(), options, self._study.base / spec.path)
        may_use_sklearn = not (loaded.code.is_installed and is_light(loaded.cls))
        identity = AgentIdentity(
            name=bare.short_name(),
            options=dict(sorted(options.items())),
            code_sha256=loaded.code.digest,
            sklearn_config=changed_config() if may_use_sklearn else {},
        )
        return Player(spec, loaded, identity, watched_by(loaded.cls, options))


def _check_versions(agents: list[Loaded]) -> None:
    by_digest: dict[str, type] = {}
    for cls, code in agents:
        is_versioned = "version" in vars(cls) and code.pickled
        if is_versioned and by_digest.setdefault(code.digest, cls) is not cls:
            raise InputError(f"two classes called {code.name} have one `version`: change one")


def _check_foresight(specs: list[AgentSpec], stage: Stage) -> None:
    if is_agent_made(stage.population) and any(spec.target == FARSIGHTED_ORACLE for spec in specs):
        raise InputError(
            f"{FARSIGHTED_ORACLE} knows the moves of lending's pool, but cannot foresee what "
            "decisions do to a world"
        )


def _check_number(study: Study, players: list[Player]) -> None:
    """The study's limits again, now that its oracles and references have been added."""
    references = [REJECT_ALL, FARSIGHTED_ORACLE, LOG, *REFERENCES]
    others = sum(player.spec.label not in references for player in players)
    checks.whole("the number of agents, with an oracle for each limit,", others, 0, MAX_AGENTS)
    check_grid(study, len(players))


def _rejecting_pays_more(stages: list[Stage]) -> bool:
    """Whether reject-all has more utility than accept-all, over all seeds."""
    lead = 0.0
    for stage in stages:
        truth = stage.population.truth
        gain = checks.as_utility(stage.rules.utility, truth.shape[1]) @ [-1, 1]
        lead -= float(truth.sum(axis=(0, 2)) @ gain)
    return lead > 1e-9


def _further_references(agents: list[AgentSpec], stages: list[Stage]) -> list[AgentSpec]:
    """Reject-all if it beats accept-all, and whoever the data itself asks for."""
    names = list(stages[0].dataset.references(bool(stages[0].rules.group_visible)))
    if REJECT_ALL not in names and _rejecting_pays_more(stages):
        names.insert(0, REJECT_ALL)
    taken = {spec.label for spec in agents} | {spec.target for spec in agents if not spec.options}
    if LOG in names and LOG in taken:
        raise InputError(
            f"the log's own decisions are called {LOG!r}: give your agent another label"
        )
    targets = {LOG: LOG_DECISIONS}
    return [AgentSpec(targets.get(name, name), label=name) for name in names if name not in taken]


def _terms(agent: AgentIdentity) -> object:
    """Its limits, and the form of balance that they are on."""
    return limits_of(agent.options), [agent.options.get(name) for name in _FORM]


def _are_valid(limits: dict[str, float]) -> bool:
    return all(0 <= most <= (np.inf if name == "limit" else 1) for name, most in limits.items())


def _limited_oracles(players: list[Player]) -> list[AgentSpec]:
    """One for each set of limits that some agent has, and no oracle has yet."""
    labels = [player.spec.label for player in players]
    covered = [_terms(player.identity) for player in players if player.identity.name == ORACLE]
    by_label = {}
    for player in players:
        limits = limits_of(player.identity.options)
        if limits and _are_valid(limits) and _terms(player.identity) not in covered:
            covered.append(_terms(player.identity))
            form = {name: value for name, value in player.spec.options.items() if name in _FORM}
            oracle = AgentSpec(ORACLE, limits | form)
            by_label[oracle.text()] = replace(oracle, label=oracle.text())
    return [oracle for label, oracle in by_label.items() if label not in labels]


def likely_mistakes(player: Player, setting: Setting, stage: Stage) -> Iterator[str]:
    """Warnings of what may be a mistake in the study, though it can run."""
    name = player.identity.name
    if setting.scoring.criterion != ODDS and misses_criterion(player.loaded.cls):
        yield (
            f"{name} takes `p` or `weighted` but not `criterion`, so it may be optimising "
            "equalised odds while the study scores another criterion."
        )
    if name == _FARSIGHTED and is_agent_made(stage.population):
        yield f"{name} foresees only the moves of lending's pool. In a world it plays as thompson."
    if setting.rules.delay and misses_late(player.loaded.cls):
        yield (
            f"{name} overrides observe but not observe_late, so under a delay its own observe "
            "misses the outcomes that come late. Override observe_late(x, outcome, age) too."
        )
    yield from player.spec.swept_by_mistake(options_of(player.loaded.cls)[0])
