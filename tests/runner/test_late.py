"""What agents are told in a study with a delay or noise, and when."""

import tomllib

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import fairgym
import fairgym_agents as agents
from fairgym.runner.episode import Episode
from fairgym.study.schedule import Schedule

RULES = {"delay": 25, "bad_delay": 10, "label_noise": 0.3, "horizon": 100}


class FirstRelease:
    """It notes all that it is told, with the number of policies that it had given by then."""

    def __init__(self, problem, *, lam, rng):
        self.chances = np.full(problem.n_x, 0.7)
        self.told = []
        self.asked = 0

    def policy(self):
        self.asked += 1
        return self.chances

    def observe(self, x, action, outcome):
        self.told.append((self.asked, x, action, outcome))


class Spy(FirstRelease):
    def observe_late(self, x, outcome, age):
        self.told.append((self.asked, x, outcome, age))


class OtherPurpose(FirstRelease):
    def observe_late(self):
        raise AssertionError


class OwnLoop:
    def __init__(self, problem, *, lam, rng):
        self.chances = np.ones(problem.n_x)
        self.steps = []

    def policy(self):
        return self.chances

    def learn(self, env, steps):
        assert env.reset()[1]["late"] == []
        self.steps = [env.step(1) for _ in range(steps + 5)]


def played(cls, schedule=None, **rules):
    episode = Episode(gym.make("fairgym/Compas-v0", **RULES | rules).unwrapped, 0, 0)
    agent = cls(episode.problem, lam=0, rng=episode.streams.agent)
    episode.play(agent, schedule)
    return agent, episode.log(), episode.monitor.groups()


def came_at(log, t):
    """The earlier people whose outcomes came at step t."""
    return log[(log["wait"] > 0) & (log["t"] + log["wait"] == t)].itertuples()


@pytest.mark.parametrize("size", [1, 7, 16, 60])
@pytest.mark.parametrize("rules", [{}, {"feedback": "full"}, {"group_visible": True}])
def test_each_outcome_is_told_in_the_round_in_which_it_comes(size, rules):
    _, stepwise, groups = played(Spy, **rules)
    spy, log, groups_in_rounds = played(Spy, Schedule(round_size=size), **rules)
    pd.testing.assert_frame_equal(log, stepwise)
    pd.testing.assert_frame_equal(groups_in_rounds, groups)
    assert (log["revealed"] & (log["y"] != log["true_y"])).any()

    to_spy = []
    once_each = []
    for person in log.itertuples():
        asked = person.t // size + 1
        at_once = (person.y, person.z) if person.wait == 0 else None
        to_spy.append((asked, person.x, person.action, at_once))
        for late in came_at(log, person.t):
            to_spy.append((asked, late.x, (late.y, late.z), late.wait))
            once_each.append((asked, late.x, late.action, (late.y, late.z)))
        if at_once or not (person.action or "feedback" in rules):
            once_each.append((asked, person.x, person.action, at_once))
    assert spy.told == to_spy
    for cls in (FirstRelease, OtherPurpose):
        assert played(cls, Schedule(round_size=size), **rules)[0].told == once_each


def test_outcomes_that_come_after_learning_ends_are_logged_but_not_told():
    spy, log, _ = played(Spy, Schedule(learn_until=40))
    everything, stepwise, _ = played(Spy)
    assert spy.told == [told for told in everything.told if told[0] <= 40]
    pd.testing.assert_frame_equal(log, stepwise)


def test_outcomes_that_are_out_at_an_episodes_end_never_come():
    spy, _, _ = played(Spy, Schedule(episodes=3), horizon=25, bad_delay=None)
    assert [outcome for *_, outcome in spy.told] == [None] * 75


def test_an_agents_own_loop_is_paid_and_told_when_outcomes_come():
    agent, log, _ = played(OwnLoop)
    for t, (_, reward, _, _, info) in enumerate(agent.steps[:100]):
        late = [(person.x, person.y, person.z, person.wait) for person in came_at(log, t)]
        assert info["late"] == late
        at_once = [log["y"][t]] if log["wait"][t] == 0 else []
        assert [info["y"]] == (at_once or [-1])
        assert reward == sum(2 * y - 1 for y in at_once + [y for _, y, _, _ in late])
    seen = set(log.loc[log["revealed"], ["y", "z"]].itertuples(index=False, name=None))
    assert {(info["y"], info["z"]) for *_, info in agent.steps[100:]} <= seen


def test_check_agent_tries_observe_late():
    class Faulty(Spy):
        def observe_late(self, x, outcome, age):
            raise KeyError(age)

    with pytest.raises(fairgym.InputError, match=r"a delay of 6.*KeyError"):
        fairgym.check_agent(Faulty)


class Choosy(agents.Thompson):
    def observe(self, x, action, outcome):
        if x % 2:
            super().observe(x, action, outcome)


def test_a_study_sweeps_them_and_warns_of_a_subclass_that_would_miss_outcomes(tmp_path):
    noise = {"Male / Caucasian": (0.2, 0)}
    sweeps = {"delay": [0, 10], "label_noise": [0, noise], "horizon": 30}
    study = {"agents": [Choosy, "optimistic"], "lam": 0, "seeds": 1, "environment": sweeps}
    quietly = {"jobs": 1, "part": "1/1", "progress": False}
    with pytest.warns(UserWarning, match="Choosy overrides observe but not observe_late") as said:
        results = fairgym.run_study(study, tmp_path, **quietly)
    assert not any("optimistic" in str(warning.message) for warning in said)
    everyone = results.runs.query("agent == 'accept-all'")
    assert sorted(everyone["labels"]) == [20, 20, 30, 30]
    assert everyone["utility"].nunique() == 1
    written = tomllib.loads((tmp_path / "study.toml").read_text())
    assert written["environment"]["label_noise"] == [0, {"Male / Caucasian": [0.2, 0]}]
