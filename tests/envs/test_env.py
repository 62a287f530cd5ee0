import copy
import dataclasses
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats

import fairgym
from fairgym.data.compas import Compas
from fairgym.envs.env import SelectiveLabelsEnv
from samples import ENVIRONMENTS

ARRIVALS = ["replay", "shuffle", "resample", "iid"]


def test_every_registered_id_is_under_test():
    assert {name for name in gym.registry if name.startswith("fairgym/")} == {
        *ENVIRONMENTS,
        "fairgym/Lending-v0",
        "fairgym/World-v0",
    }


@pytest.mark.parametrize("name", ENVIRONMENTS)
@pytest.mark.parametrize("feedback", ["selective", "full"])
@pytest.mark.parametrize("arrivals", ARRIVALS)
@pytest.mark.parametrize("observation", ["discrete", "features"])
def test_gymnasiums_checker_passes(name, feedback, arrivals, observation):
    settings = {"feedback": feedback, "arrivals": arrivals, "observation": observation}
    check_env(gym.make(name, **ENVIRONMENTS[name], **settings).unwrapped)


def test_import_registers_the_ids_and_loads_nothing_heavy():
    code = (
        "import sys, gymnasium; gymnasium.make('fairgym:fairgym/Compas-v0').reset();"
        "heavy = {'numba', 'matplotlib', 'torch', 'distributed', 'sklearn', "
        "'tqdm', 'fairgym_agents', 'loky', 'jinja2', 'scipy', 'fairgym.api', 'fairgym.plugins'};"
        "print(heavy & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def everyone(env, seed=0):
    people, (x, _), done = [], env.reset(seed=seed), False
    while not done:
        following, _, terminated, done, info = env.step(1)
        assert terminated is False
        people.append((x, info["y"], info["z"]))
        x = following
    return np.ravel_multi_index(np.transpose(people), env.unwrapped.truth.shape)


def test_replay_is_the_file_and_shuffle_a_permutation_of_it():
    rows = Compas().load().cells[:6000]
    np.testing.assert_array_equal(everyone(gym.make("fairgym/Compas-v0")), rows)
    shuffled = [everyone(gym.make("fairgym/Compas-v0", arrivals="shuffle"), s) for s in (0, 1)]
    np.testing.assert_array_equal(np.sort(shuffled[0]), np.sort(rows))
    assert (shuffled[0] != shuffled[1]).any()


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_iid_arrivals_follow_the_truth(name):
    env = gym.make(name, **ENVIRONMENTS[name], arrivals="iid", horizon=60_000)
    truth = env.unwrapped.truth.ravel()
    counts = np.bincount(everyone(env), minlength=truth.size)
    assert counts[truth == 0].sum() == 0
    if env.unwrapped.problem.wide:  # Its cells are too thin for the test, so pool them.
        order = np.argsort(truth)
        pools = (truth[order].cumsum() * 199).astype(int)
        counts, truth = (np.bincount(pools, each[order]) for each in (counts, truth))
    assert stats.chisquare(counts[truth > 0], 60_000 * truth[truth > 0]).pvalue > 1e-3


def test_a_generator_with_the_same_seed_knows_nothing_of_the_arrivals():
    cells = everyone(gym.make("fairgym/Synthetic-v0"), seed=7)
    assert abs(stats.spearmanr(cells, np.random.default_rng(7).random(1000)).statistic) < 0.15


@pytest.mark.parametrize("feedback", ["selective", "full"])
def test_reward_and_info(feedback):
    table, data = np.array([[2.0, -3.0], [0.5, 1.0]]), Compas().load()
    env = gym.make("fairgym/Compas-v0", feedback=feedback, utility=table)
    assert env.reset()[1] == {"revealed": False, "y": -1, "z": -1}
    for t, cell in enumerate(data.cells[:60]):
        _, y, z = np.unravel_index(cell, data.shape)
        _, reward, _, _, info = env.step(t % 2)
        if feedback == "full":
            assert (reward, info) == (table[y, t % 2], {"revealed": True, "y": y, "z": z})
        elif t % 2:
            assert (reward, info) == (table[y, 1] - table[y, 0], {"revealed": True, "y": y, "z": z})
        else:
            assert (reward, info) == (0, {"revealed": False, "y": -1, "z": -1})
        assert type(info["y"]) is int and type(info["revealed"]) is bool


WRAPPERS = {
    "bare": lambda env: env,
    "monitor": fairgym.Monitor,
    "beliefs": fairgym.BeliefObservation,
    "penalty": lambda env: fairgym.BalancePenalty(env, 0.5),
}


def with_others_hidden(data, hidden):
    """The data with another y and z for each of the `hidden` rows."""
    x, y, z = np.unravel_index(data.cells, data.shape)
    changed = np.ravel_multi_index((x, 1 - y, (z + 5) % 12), data.shape)
    return dataclasses.replace(data, cells=np.where(hidden, changed, data.cells))


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
@pytest.mark.parametrize("observation", ["discrete", "features"])
@pytest.mark.parametrize("arrivals", ARRIVALS)
def test_nothing_leaks(wrap, observation, arrivals):
    data = Compas().load()
    refused = np.random.default_rng(0).random(141) < 0.5
    hidden = refused[data.cells // 24]

    def seen(dataset, feedback="selective"):
        settings = {"arrivals": arrivals, "observation": observation, "feedback": feedback}
        base = SelectiveLabelsEnv(
            dataset, horizon=150, utility=[[2, -3], [0.5, 1]], render_mode="ansi", **settings
        )
        env = wrap(base)
        known = dataclasses.asdict(base.problem) | {"contexts": base.problem.contexts.to_csv()}
        trace = [known, env.reset(seed=1)]
        for _ in range(150):
            trace += [env.render(), env.step(int(not refused[base.context])), env.render()]
        return tuple(trace)

    altered = with_others_hidden(data, hidden)
    assert data_equivalence(seen(data), seen(altered), exact=True)
    assert not data_equivalence(seen(data, "full"), seen(altered, "full"), exact=True)


def test_rendering():
    env = gym.make("fairgym/Compas-v0", render_mode="ansi")
    env.reset()
    assert "age_cat=Greater than 45" in env.render()
    env.step(1)
    assert "accepted, y=1, Male / Other" in env.render()
    env.step(0)
    assert "rejected, outcome hidden" in env.render()


def test_a_frame_shows_only_what_the_agent_has_seen():
    data = Compas().load()
    refused = np.arange(141) % 2 == 0

    def frames(dataset, feedback):
        env = SelectiveLabelsEnv(dataset, feedback=feedback, render_mode="rgb_array")
        env.reset()
        first = env.render()
        for _ in range(200):
            env.step(int(not refused[env.context]))
        last = env.render()
        env.reset()
        assert last.dtype == np.uint8 and last.shape == first.shape and last.shape[2] == 3
        assert (env.render() == first).all() and (last != first).any()
        return last

    altered = with_others_hidden(data, refused[data.cells // 24])
    np.testing.assert_array_equal(frames(data, "selective"), frames(altered, "selective"))
    assert (frames(data, "full") != frames(altered, "full")).any()


def test_a_spec_with_arrays_and_paths_goes_through_json():
    settings = ENVIRONMENTS["fairgym/Table-v0"] | {"utility": np.eye(2) * 3, "horizon": np.int64(9)}
    env = fairgym.BalancePenalty(gym.make("fairgym/Table-v0", **settings), np.float32(0.5))
    twin = gym.make(EnvSpec.from_json(fairgym.Monitor(env, p=np.int64(2)).spec.to_json()))
    assert (twin.reset(), twin.step(1)) == (env.reset(), env.step(1))
    envs = gym.make_vec("fairgym/Table-v0", 2, **settings)
    assert gym.make_vec(EnvSpec.from_json(envs.spec.to_json())).problem.utility[1, 1] == 3


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_where_it_was(clone):
    env = gym.make("fairgym/Synthetic-v0", horizon=9000)
    env.reset(seed=0)
    env.step(1)
    twin = clone(env)
    assert [env.step(1) for _ in range(8999)] == [twin.step(1) for _ in range(8999)]


@pytest.mark.parametrize("action", [2, -1, 0.5, 1.0, "1", None, [1], np.array([1])])
def test_an_invalid_action_is_refused_and_changes_nothing(action):
    env = gym.make("fairgym/Compas-v0", horizon=1).unwrapped
    env.reset()
    with pytest.raises(fairgym.InputError, match=r"0 \(reject\) or 1 \(accept\)"):
        env.step(action)
    assert env.step(np.array(1))[3] is True


def test_steps_outside_an_episode():
    env = gym.make("fairgym/Compas-v0", horizon=1).unwrapped
    with pytest.raises(ResetNeeded, match="not begun"):
        env.step(1)
    env.reset()
    env.step(True)
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step(1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizon": 6001}, "more than the 6,000 rows"),
        ({"horizon": 0}, "at least 1"),
        ({"feedback": "ful"}, "Did you mean 'full'"),
        ({"arrivals": "random"}, "unknown arrivals"),
        ({"cohort": "all"}, "unknown cohort"),
        ({"utility": [1, 0]}, r"shape \(2, 2\)"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(fairgym.InputError, match=message):
        gym.make("fairgym/Compas-v0", **settings)


@pytest.mark.parametrize("name", ["fairgym/Compas-v0", "fairgym/German-v0"])
def test_resampled_people_are_the_arriving_rows_and_the_holdout_scores(name):
    def met(**settings):
        env = gym.make(name, **settings).unwrapped
        env.reset(seed=3)
        people = [
            (env.context, *[*env.step(1)[4].values()][1:]) for _ in range(env.problem.horizon)
        ]
        return env, pd.Series(people).value_counts()

    (replay, rows), (resample, drawn) = met(), met(arrivals="resample", horizon=30_000)
    assert np.array_equal(replay.truth, resample.truth) and set(drawn.index) <= set(rows.index)
    expected = rows * 30_000 / rows.sum()
    assert 0.01 < stats.chisquare(drawn.reindex(rows.index, fill_value=0), expected).pvalue < 0.99


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_options_of_reset_are_not_ignored_in_silence(make):
    env = make("fairgym/Synthetic-v0")
    env.reset(seed=0, options={})
    with pytest.warns(UserWarning, match="ignores problem_seed.*gym.make"):
        env.reset(seed=0, options={"problem_seed": 1})


def test_a_table_of_losses_is_warned_of(here):
    losses, advice = [[0, 5], [1, 0]], r"negate it: \[\[0.0, -5.0\], \[-1.0, 0.0\]\]"
    gym.make("fairgym/Synthetic-v0", utility=[[0, -5], [-1, 0]])
    with pytest.warns(UserWarning, match=advice):
        gym.make("fairgym/Synthetic-v0", utility=losses)
    study = {"agents": ["random"], "seeds": 1, "environment": {"utility": losses, "horizon": 2}}
    with pytest.warns(UserWarning, match=advice):
        fairgym.run_study(study, part="1/1", jobs=1, progress=False)
