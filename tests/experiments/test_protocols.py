import gymnasium as gym
import pytest

import fairgym
import protocols
from fairgym.study import spec


def test_the_protocols_chances_are_each_groups_true_positive_rate(studies):
    for name in ("kilbertus", "keswani_german", "keswani_adult"):
        assert spec.read_study(protocols.HERE / f"{name}.toml").settings()
    environment = {"arrivals": "iid", "horizon": 5}
    study = {"agents": ["random"], "lam": 0, "seeds": 1, "environment": environment}
    chances = protocols.true_positive_rates(studies.run(study, "short")).loc["oracle", 0]
    env = gym.make("fairgym/Compas-v0", arrivals="iid").unwrapped
    best = fairgym.solve(env.truth, 0).policy
    good = env.truth[:, 1, env.problem.groups.index("Male / Caucasian")]
    assert chances["Male / Caucasian"] == pytest.approx(100 * best @ good / good.sum())
