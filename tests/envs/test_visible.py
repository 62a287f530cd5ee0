import gymnasium as gym
import numpy as np
import pytest

import fairgym
from samples import ENVIRONMENTS


def pair(name, **settings):
    given = ENVIRONMENTS[name] | settings
    return [gym.make(name, **given, group_visible=each).unwrapped for each in (False, True)]


@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_the_same_people_arrive_and_a_blind_rule_scores_the_same(name):
    blind, seeing = pair(name, horizon=60)
    groups, contexts = seeing.problem.context_group, seeing.problem.contexts
    assert blind.problem.context_group is None
    assert contexts["group"].tolist() == [blind.problem.groups[z] for z in groups]
    assert seeing.truth[np.arange(len(groups)), :, groups].sum() == pytest.approx(1)
    number = seeing.dynamics.population.visible.blind
    policy = np.random.default_rng(0).random(blind.problem.n_x)
    assert fairgym.value(policy[number], seeing.truth, 0.5) == pytest.approx(
        fairgym.value(policy, blind.truth, 0.5)
    )
    blind.reset(seed=0), seeing.reset(seed=0)
    for t in range(60):
        z = groups[seeing.context]
        assert contexts.iloc[seeing.context, :-1].equals(
            blind.problem.contexts.assign(group="").iloc[blind.context, :-1]
        )
        hidden, shown = blind.step(t % 2)[4], seeing.step(t % 2)[4]
        assert shown == hidden | {"z": z} and hidden["z"] == (z if t % 2 else -1)


def test_a_wide_tables_oracle_uses_the_group_and_features_show_it():
    blind, seeing = pair("fairgym/German-v0")
    problem, joint = seeing.problem, seeing.oracle_joint
    np.testing.assert_array_equal(problem.features[:, -2:].argmax(axis=1), problem.context_group)
    assert joint.sum(axis=(0, 1)) == pytest.approx([0.81, 0.19])  # 190 of 1,000 are up to 25
    fitted = blind.oracle_joint[seeing.dynamics.population.visible.blind, :, problem.context_group]
    np.testing.assert_allclose(
        joint[:, 1].sum(axis=1) / joint.sum(axis=(1, 2)), fitted[:, 1] / fitted.sum(axis=1)
    )


@pytest.mark.parametrize("kind", ["dirichlet", "logistic"])
def test_beliefs_put_no_mass_on_other_groups(kind):
    groups, rng = [0, 2, 2, 1], np.random.default_rng(0)
    first = (4, 2, 3) if kind == "dirichlet" else (np.eye(4), 2, 3)
    cls = fairgym.DirichletBelief if kind == "dirichlet" else fairgym.LogisticBelief
    belief, blind = cls(*first, context_group=groups), cls(*first)
    for each in (belief, blind):
        each.update(1, fairgym.Outcome(1, 2))
    for joint in (belief.mean(), *belief.sample(3, rng)):
        assert joint[range(4), :, groups].sum() == pytest.approx(1)
    np.testing.assert_allclose(belief.mean().sum(axis=2), blind.mean().sum(axis=2))
    assert belief.sample(2, rng, groups=False).shape == (2, 4, 2, 1)
    with pytest.raises(fairgym.InputError, match="of group 2, not 0"):
        belief.update(1, fairgym.Outcome(1, 0))
    with pytest.raises(fairgym.InputError, match="context_group"):
        cls(*first, context_group=[0, 1, 2, 3])
