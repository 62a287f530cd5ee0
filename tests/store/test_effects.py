"""`Results.effects`, against sums over each step's policy that are made by hand."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import fairgym
import reference
from fairgym.cli import main
from fairgym.envs.periods import PeriodRates
from fairgym.store.effect_parts import parts

STEPS = 40
UTILITY = np.array([[0.5, -1], [0, 2]])
JOINT = reference.random_joint(0, (3, 2, 2))
WIDER = np.array([0.9, 0.6, 0.3])
NARROWER = np.array([0.5, 0.1, 0.0])
KEYS = ["group", "period", "part", "measure"]


class Fading:
    """It starts from accepting everyone, and comes to its greedy policy."""

    def __init__(self, problem, *, lam, rng):
        self.t = 0

    def policy(self):
        return WIDER ** (self.t / STEPS)

    def greedy_policy(self):
        return WIDER

    def observe(self, x, action, outcome):
        self.t += 1


class Fixed(Fading):
    greedy_policy = None

    def policy(self):
        return NARROWER


class OtherPurpose(Fixed):
    def greedy_policy(self):
        return {"a": "table"}


class Drift:
    def joint(self, t):
        return (1 - t / STEPS) * JOINT + t / STEPS * JOINT[::-1]


def studied(folder, data, agents, seeds=2, **environment):
    study = {"data": data, "agents": agents, "lam": 0, "seeds": seeds}
    study["environment"] = {"horizon": STEPS, **environment}
    return fairgym.run_study(study, folder, jobs=1, progress=False, part="1/1")


def by_hand(policies, joints):
    """Each group's measures over some steps, as [tpr, fpr, utility] by group."""
    mass = np.sum(joints, axis=(0, 1))
    accepted = np.einsum("tx,txyz->yz", policies, joints)
    utility = UTILITY[:, 1] @ accepted + UTILITY[:, 0] @ (mass - accepted)
    return np.array([accepted[1] / mass[1], accepted[0] / mass[0], utility / mass.sum(axis=0)]).T


@pytest.mark.parametrize("moves", [False, True])
def test_each_part_is_what_the_policies_do_on_the_truth(tmp_path, moves):
    data = {"source": Drift} if moves else {"source": "synthetic", "joint": JOINT}
    results = studied(tmp_path, data, [Fading, Fixed], utility=UTILITY)
    effects = results.effects("Fading", "Fixed")
    assert len(effects) == 2 * 6 * 4 * 3
    assert not effects["holdout_margin"].any()
    assert not effects["too_small"].any()
    joints = np.array([Drift().joint(t * moves) for t in range(STEPS)])
    played = WIDER ** (np.arange(STEPS)[:, None] / STEPS)
    periods = dict(enumerate(np.arange(STEPS).reshape(5, -1), 1)) | {"all": np.arange(STEPS)}
    for period, steps in periods.items():
        rows = effects[effects["period"] == period]
        measured = {part: rows["mean"][rows["part"] == part].to_numpy() for part in rows["part"]}

        def constant(policy, at=steps):
            return by_hand(np.tile(policy, (len(at), 1)), joints[at])

        total = by_hand(played[steps], joints[steps]) - constant(NARROWER)
        np.testing.assert_allclose(measured["total"], total.ravel())
        asked = steps[1::2]
        exploring = by_hand(played[asked], joints[asked]) - constant(WIDER, asked)
        np.testing.assert_allclose(
            measured["exploring"], exploring.ravel(), atol=1e-3 * moves + 1e-12
        )
        np.testing.assert_allclose(measured["exploring"] + measured["learning"], measured["total"])
        mass = joints[steps].sum(axis=(2, 3))
        overturned = ((played[steps] - NARROWER) * mass).sum() / ((1 - NARROWER) * mass).sum()
        placebo = constant(NARROWER + overturned * (1 - NARROWER)) - constant(NARROWER)
        np.testing.assert_allclose(measured["placebo"], placebo.ravel())

    first, second = effects["group"].unique()
    against = results.effects("Fading", "Fixed", against=first).set_index(KEYS)["mean"]
    means = effects.set_index(KEYS)["mean"]
    np.testing.assert_allclose(against[second], means[second] - means[first], atol=1e-12)
    assert set(results.effects("Fixed", "Fading")["part"]) == {"total", "placebo"}


@settings(max_examples=30, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), n_y=st.integers(2, 3))
def test_the_placebo_accepts_as_many_as_the_agent(seed, n_y):
    mass, agent, baseline = np.random.default_rng(seed).random((3, 5, n_y, 4))
    accepting_pays = np.tile([0.0, 1.0], (n_y, 1))  # so that utility is the share accepted
    by_part = parts(
        *(PeriodRates(mass, rates, 0 * mass) for rates in (agent, baseline)), accepting_pays
    )
    beyond_placebo = by_part[:5, -1, 2]
    np.testing.assert_allclose((beyond_placebo * mass.sum(axis=1)).sum(axis=1), 0, atol=1e-12)


def test_a_greedy_policy_for_another_purpose_fails_no_run(tmp_path):
    with pytest.warns(UserWarning, match=r"greedy_policy\(\) gave no policy"):
        results = studied(tmp_path, {"source": "synthetic", "joint": JOINT}, [OtherPurpose], 1)
    assert set(results.effects("OtherPurpose", "accept-all")["part"]) == {"total", "placebo"}


@pytest.fixture(scope="module")
def compas(tmp_path_factory):
    data = {"source": "compas", "truth": "holdout"}
    return studied(tmp_path_factory.mktemp("effects"), data, ["thompson", "marginal"], seeds=6)


def test_the_holdouts_margin_is_that_of_a_mean_over_its_rows(compas):
    env = gym.make("fairgym/Compas-v0", truth="holdout").unwrapped
    oracle = compas.policies(agent="oracle", seed=0).query("t == t.max()")["chance"].to_numpy()
    effects = compas.effects("accept-all", "oracle").query("period == 'all' and part == 'total'")
    effects = effects.query("measure == 'tpr'").set_index("group")
    for z, group in enumerate(env.problem.groups):
        rows = np.repeat(1 - oracle, (1214 * env.truth[:, 1, z]).round().astype(int))
        assert effects["too_small"][group] == (len(rows) < 30)
        if len(rows) >= 30:
            assert effects["mean"][group] == pytest.approx(rows.mean())
            margin = 1.96 * rows.std() / np.sqrt(len(rows))
            assert effects["holdout_margin"][group] == pytest.approx(margin, rel=0.3)


def test_a_myopic_agent_does_no_exploring(compas):
    effects = compas.effects("marginal", "thompson").query("part == 'exploring'")
    assert effects["mean"].abs().max() < 1e-9


def test_the_command_prints_the_table_and_names_the_small_groups(compas, capsys):
    assert main(["effects", str(compas.folder), "thompson", "marginal"]) == 0
    printed = capsys.readouterr().out
    totals = compas.effects("thompson", "marginal").query("period == 'all' and part == 'total'")
    tpr = totals.set_index(["group", "measure"])["mean"]["Male / Caucasian", "tpr"]
    lines = printed.splitlines()
    line = lines[lines.index("Male / Caucasian") + 2]
    assert line.startswith("total")
    assert f"{100 * tpr:+.1f} ±".replace("-", "−") in line
    assert all(start in printed for start in ("Who gained", "Who paid:", "Against a placebo"))
    assert "Male / Asian" in printed.partition("Too small to measure")[2]
    assert main(["effects", str(compas.folder), "thomson", "marginal"]) == 2
    assert "Did you mean 'thompson'" in capsys.readouterr().err


def test_the_figure_has_the_tables_numbers(compas):
    men = ["Male / Caucasian", "Male / African-American"]
    ax = fairgym.plot(compas, "effects", Figure().subplots(), groups=men, metric="fpr")
    effects = compas.effects("thompson", "marginal").query("period == 'all' and measure == 'fpr'")
    means = effects.pivot(index="group", columns="part", values="mean").loc[men]
    drawn = {dots.get_label(): dots.get_xdata() for dots in ax.get_legend_handles_labels()[0]}
    pd.testing.assert_frame_equal(
        pd.DataFrame(drawn, index=men)[means.columns], 100 * means, check_names=False
    )
    assert [name.get_text() for name in ax.get_yticklabels()] == men
