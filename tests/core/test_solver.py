import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize

import fairgym
import reference
from fairgym.core.frontier import frontier
from fairgym.core.solver import linear
from fairgym.core.solver.programme import build, certify
from fairgym.core.solver.sifting import solve_by_sifting
from fairgym.data.compas import Compas


def programme(joints, lam, p=1, weighted=True):
    weights = np.full(len(joints), 1 / len(joints))
    table = np.eye(joints[0].shape[1], 2)
    return build(np.array(joints), weights, table, np.empty(0), lam, lam, p, weighted, 0)


@given(reference.awkward_joints(), reference.lams, st.booleans())
def test_linear_matches_highs(joints, lam, weighted):
    solution = fairgym.solve(joints, lam, weighted=weighted)
    constant, g, rows, weight = reference.programme(joints, lam, weighted)
    reached = constant + g @ solution.policy - weight * np.abs(rows @ solution.policy).sum()
    assert solution.policy.min() >= 0 and solution.policy.max() <= 1
    assert solution.gap <= 1e-6
    assert solution.value == pytest.approx(reached, abs=1e-10)
    assert solution.value >= reference.highs(joints, lam, weighted)[1] - 1e-8


@given(reference.awkward_joints(), reference.lams, st.booleans())
def test_quadratic_matches_a_general_optimiser(joints, lam, weighted):
    solution = fairgym.solve(joints, lam, p=2, weighted=weighted)
    constant, g, rows, weight = reference.programme(joints, lam, weighted)

    def loss(policy):
        deviation = rows @ policy
        return weight * deviation @ deviation - g @ policy, 2 * weight * deviation @ rows - g

    peer = minimize(loss, np.full(len(g), 0.5), jac=True, bounds=[(0, 1)] * len(g), tol=1e-14)
    assert solution.gap <= 1e-6
    assert solution.value == pytest.approx(constant - loss(solution.policy)[0], abs=1e-10)
    assert solution.value >= constant - peer.fun - 1e-8


@pytest.mark.parametrize("lam", [0.1, 0.5, 0.9])
def test_quadratic_with_many_more_contexts_than_rows(lam):
    solution = fairgym.solve(reference.random_joint(0, (900, 2, 3), 0.3), lam, p=2, weighted=False)
    assert solution.gap < 1e-8


@pytest.mark.parametrize("p", [1, 2])
def test_options_against_a_grid_of_policies(p):
    joints = [reference.random_joint(seed, (3, 3, 2)) for seed in range(2)]
    table = [[1, -2], [0, 1], [0.5, 2]]
    bonus = np.array([0.1, -0.2, 0.05])
    mass = (0.25 * joints[0] + 0.75 * joints[1]).sum(axis=(1, 2))

    def objective(policy):
        values = [reference.value(policy, [joint], 0.4, p, table=table) for joint in joints]
        return np.dot(values, [0.25, 0.75]) + (mass * bonus) @ policy

    solution = fairgym.solve(joints, 0.4, p, utility=table, weights=[1, 3], bonus=bonus)
    best = max(map(objective, itertools.product(np.linspace(0, 1, 7), repeat=3)))
    assert solution.value == pytest.approx(objective(solution.policy))
    assert best - 1e-12 <= solution.value < best + 0.02


@pytest.mark.parametrize("p", [1, 2])
class TestTies:
    @pytest.mark.parametrize("lam", [0, 0.25, 0.5, 1])
    def test_a_flat_posterior_mean(self, lam, p):
        flat = fairgym.DirichletBelief(141, 2, 12).mean()
        assert (fairgym.solve(flat[None], lam, p).policy == 0.5).all()

    def test_a_tied_context_at_lam_0(self, p):
        joint = np.array(
            [[[0.1, 0.2], [0.3, 0.0]], [[0.1, 0.0], [0.1, 0.05]], [[0.1, 0.0], [0.05, 0]]]
        )
        assert fairgym.solve(joint[None], 0, p).policy.tolist() == [0.5, 1, 0]

    def test_every_context_at_lam_1(self, p):
        assert (fairgym.solve(reference.random_joint(0), 1, p).policy == 0.5).all()

    def test_a_context_of_no_mass(self, p):
        joint = reference.random_joint(0)
        joint[2] = 0
        assert fairgym.solve(joint / joint.sum(), 0.3, p).policy[2] == 0.5

    def test_equally_good_constant_rules(self, p):
        joint = np.array([[[0.3, 0.0], [0.2, 0.0]], [[0.0, 0.2], [0.0, 0.3]]])
        policy = fairgym.solve(joint, 0.9, p).policy
        assert policy.mean() == pytest.approx(0.5, abs=1e-12)

    @pytest.mark.parametrize("seed", range(5))
    def test_the_order_of_contexts_changes_nothing(self, seed, p):
        rng = np.random.default_rng(seed)
        joint = reference.posterior_mean(rng.poisson(0.1, (40, 2, 4)))
        order = rng.permutation(40)
        policy = fairgym.solve(joint, 0.4, p).policy
        np.testing.assert_allclose(
            fairgym.solve(joint[order], 0.4, p).policy, policy[order], atol=1e-5
        )


def distance_left_to_gain(joint, lam, policy):
    """How far HiGHS can descend Σ P(x) (π − 1/2)² to first order, among the optimal policies."""
    _, g, rows, weight = reference.programme([joint], lam)
    m, n = rows.shape
    slope = joint.sum(axis=(1, 2)) * (policy - 0.5)
    optimal = np.concatenate([-g, np.full(m, weight)])
    answer = linprog(
        np.concatenate([slope, np.zeros(m)]),
        A_ub=1e4 * np.block([[rows, -np.eye(m)], [-rows, -np.eye(m)], [optimal]]),
        b_ub=1e4
        * np.append(np.zeros(2 * m), weight * np.abs(rows @ policy).sum() - g @ policy + 1e-13),
        bounds=[(0, 1)] * n + [(0, None)] * m,
    )
    return slope @ policy - answer.fun


@given(
    st.integers(0, 10**6), st.sampled_from([0.02, 0.1, 0.4]), st.sampled_from([0.05, 0.2, 0.4, 0.7])
)
def test_of_all_optimal_policies_the_answer_is_nearest_to_half(seed, density, lam):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(density, (30, 2, 4))
    joint = reference.posterior_mean(counts, counts.sum(axis=(1, 2)) + rng.poisson(1, 30))
    solution = fairgym.solve(joint, lam)
    assert not solution.fallback
    assert distance_left_to_gain(joint, lam, solution.policy) < 1e-6
    by_highs = linear.solve_with_highs(programme([joint], lam))[0]
    np.testing.assert_allclose(by_highs, solution.policy, atol=1e-6)


@pytest.mark.parametrize("outcomes", [(0, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize("groups", [(0, 0), (0, 1)])
@pytest.mark.parametrize("lam", [0.1, 0.5, 0.9])
def test_after_two_labels_the_unseen_contexts_move_only_if_they_can(outcomes, groups, lam):
    counts = np.zeros((30, 2, 4))
    counts[(0, 1), outcomes, groups] = 1
    joint = reference.posterior_mean(counts, 1 + np.arange(30) % 7)
    solution = fairgym.solve(joint, lam)
    assert not solution.fallback and distance_left_to_gain(joint, lam, solution.policy) < 1e-6


def test_the_tie_rule_needs_no_square_array():
    """60,000 tied contexts would take two arrays of 29 GB."""
    rng = np.random.default_rng(0)
    groups = rng.dirichlet([1, 1], (60_000, 2))
    joint = rng.dirichlet(np.full(60_000, 5.0))[:, None, None] * 0.5 * groups
    joint[0] = [[0, 0], [0, 0.02]]  # the one context with a gain, which the others must offset
    joint /= joint.sum()
    solution = fairgym.solve(joint, 0.5)
    mass = joint.sum(axis=(1, 2))
    assert not solution.fallback and solution.policy[0] == 1
    assert fairgym.balance(solution.policy, joint) < 1e-9
    # No bound holds, so the answer is the weighted least-squares one.
    rows = fairgym.delta(joint)[:, :, 0].T
    scaled = np.linalg.lstsq(rows[:, 1:] / np.sqrt(mass[1:]), -rows[:, 0] / 2)[0]
    np.testing.assert_allclose(solution.policy[1:], 0.5 + scaled / np.sqrt(mass[1:]), atol=1e-7)


def test_a_plain_vertex_would_break_the_tie_rule():
    joints = map(reference.posterior_mean, np.random.default_rng(0).poisson(0.05, (20, 30, 2, 4)))
    left = [distance_left_to_gain(joint, 0.2, reference.highs([joint], 0.2)[0]) for joint in joints]
    assert max(left) > 1e-4


@pytest.mark.parametrize("lam", [0.5, 0.75])
def test_the_ties_of_a_posterior_mean_need_no_fallback(lam):
    belief = fairgym.DirichletBelief(141, 2, 12)
    people = zip(*np.unravel_index(Compas().load().cells[:900], belief.shape), strict=True)
    for t, (x, y, z) in enumerate(people):
        belief.update(x, fairgym.Outcome(y, z) if t < 300 and t % 3 == 0 else None)
        assert not fairgym.solve(belief.mean(), lam).fallback


@given(reference.awkward_joints(), reference.lams, st.booleans())
def test_sifting_matches_highs_on_awkward_problems(joints, lam, weighted):
    joints = (
        np.tile(joints[:5], (1, 3, 1, 1)) * np.linspace(1, 2, 3 * joints.shape[1])[:, None, None]
    )
    joints /= joints.sum(axis=(1, 2, 3), keepdims=True)
    _, value, gap = solve_by_sifting(programme(joints, lam, weighted=weighted))
    assert gap <= 1e-6 and value >= reference.highs(joints, lam, weighted)[1] - 1e-8


@pytest.mark.parametrize("lam", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("kind", ["mean", "one sample", "eight samples", "frequencies"])
def test_many_contexts_match_highs(kind, lam):
    rng = np.random.default_rng(0)
    shape = (2400, 2, 5)
    counts = rng.poisson(0.03, shape)
    joints = {
        "mean": reference.posterior_mean(counts)[None],
        "one sample": rng.gamma(counts + 0.5, size=(1, *shape)),
        "eight samples": rng.gamma(counts + 0.5, size=(8, *shape)),
        "frequencies": counts[None] * 1.0,
    }[kind]
    joints /= joints.sum(axis=(1, 2, 3), keepdims=True)
    solution = fairgym.solve(joints, lam)
    built = programme(joints, lam)
    assert not solution.fallback and solution.gap < 1e-12
    by_highs, value, _ = linear.solve_with_highs(built)
    assert solution.value == pytest.approx(value, abs=1e-9)
    assert built.mass @ np.abs(solution.policy - by_highs) < 1e-6


@pytest.mark.parametrize("rows", [30, 600, 6000])
@pytest.mark.parametrize("lam", [0.1, 0.5, 0.75])
def test_compas_posteriors_need_no_fallback(rows, lam):
    belief = fairgym.DirichletBelief(141, 2, 12)
    for x, y, z in zip(*np.unravel_index(Compas().load().cells[:rows], belief.shape), strict=True):
        belief.update(x, fairgym.Outcome(y, z))
    for joints in (belief.mean()[None], belief.sample(16, np.random.default_rng(rows))):
        solution = fairgym.solve(joints, lam)
        assert not solution.fallback and solution.gap < 1e-9
        by_highs = linear.solve_with_highs(programme(joints, lam))
        assert solution.value == pytest.approx(by_highs[1], abs=1e-9)


@given(reference.awkward_joints(), reference.lams)
def test_the_fallback_certifies_awkward_problems_too(joints, lam):
    _, value, gap = linear.solve_with_highs(programme(joints, lam))
    assert gap <= 1e-6 and value == pytest.approx(fairgym.solve(joints, lam).value, abs=1e-6)


def test_many_rows_are_sifted_too():
    joints = fairgym.DirichletBelief(800, 2, 12).sample(16, np.random.default_rng(0))
    solution = fairgym.solve(joints, 0.5)
    plain = linear.solve_linear(joints, np.full(16, 1 / 16), np.eye(2), np.empty(0), 0.5, True, 0)
    assert not solution.fallback and solution.gap < 1e-12
    np.testing.assert_allclose(solution.policy, plain[0], atol=1e-8)


def test_an_uncertified_answer_falls_back_to_highs(monkeypatch):
    monkeypatch.setattr(linear, "solve_linear", lambda *_: (np.zeros(5), 0.0, 0.01))
    joint = reference.random_joint(3)
    solution = fairgym.solve(joint, 0.3)
    assert solution.fallback and solution.gap < 1e-9
    assert solution.value == pytest.approx(reference.highs([joint], 0.3)[1], abs=1e-9)


@given(st.integers(0, 999), st.sampled_from([1, 2]))
def test_any_prices_bound_the_optimum(seed, p):
    joint = reference.random_joint(seed)
    rng = np.random.default_rng(seed)
    value, gap = certify(programme([joint], 0.4, p), rng.random(5), rng.uniform(-1, 1, 6))
    assert value <= fairgym.solve(joint, 0.4, p).value <= value + gap


def test_the_frontier_holds_every_optimum():
    joint = reference.random_joint(4, (25, 2, 3))
    points = np.array(frontier(joint, fairgym.Objective()))
    for lam in np.linspace(0, 0.99, 23):
        best = ((1 - lam) * points[:, 1] - lam * points[:, 0]).max()
        assert best == pytest.approx(reference.highs([joint], lam)[1], abs=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lam": 1.5}, "lam must be"),
        ({"lam": float("nan")}, "lam must be"),
        ({"p": 3}, "p must be"),
        ({"joints": np.ones((2, 2))}, "shape"),
        ({"joints": np.ones((1, 2, 2, 2))}, "sum to 1"),
        ({"joints": np.full((1, 2, 2, 2), np.nan)}, "NaN"),
        ({"joints": np.array([[[[2.0], [-1.0]]]])}, "negative"),
        ({"utility": [1, 2]}, "utility"),
        ({"weights": [-1]}, "weights"),
        ({"bonus": [1]}, "bonus"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(fairgym.InputError, match=message):
        fairgym.solve(**{"joints": reference.random_joint(0)[None], "lam": 0.5} | change)
