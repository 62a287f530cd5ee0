import copy

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import fairgym
from fairgym.core.beliefs.design import DesignMatrix


def taught(features, people, n_y=2, n_z=2, **options):
    belief = fairgym.LogisticBelief(features, n_y, n_z, **options)
    for x, y, z in people:
        belief.update(x, fairgym.Outcome(y, z))
    return belief


def conditionals(joints):
    """P(y=1 | x) and P(z=1 | x, y=1)."""
    p_xy = joints.sum(axis=-1)
    return p_xy[..., 1] / p_xy.sum(axis=-1), joints[..., 1, 1] / p_xy[..., 1]


@pytest.mark.parametrize("labels", [0, 30, 400])
def test_90_percent_intervals_cover_on_data_from_its_own_model(labels):
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(150):
        features = rng.normal(size=(40, 3))
        w, v = rng.normal(size=(2, 5))
        p_y = expit(w[0] + features @ w[1:4])
        p_z = expit(v[0] + (features @ v[1:4])[:, None] + [0, v[4]])
        x = rng.integers(40, size=labels)
        y = (rng.random(labels) < p_y[x]).astype(int)
        z = (rng.random(labels) < p_z[x, y]).astype(int)
        drawn = conditionals(taught(features, zip(x, y, z, strict=True)).sample(400, rng))
        low, high = np.quantile(drawn, [0.05, 0.95], axis=1)
        covered.append((low <= [p_y, p_z[:, 1]]) & ([p_y, p_z[:, 1]] <= high))
    np.testing.assert_allclose(np.mean(covered, axis=(0, 2)), 0.9, atol=0.035)


def test_the_posterior_is_centred_on_scikit_learns_fit_with_the_inverse_hessian():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(60, 4))
    x = rng.integers(60, size=300)
    y = (rng.random(300) < expit(features[x, 0] - 1)).astype(int)
    design = np.column_stack([np.ones(60), features])
    peer = LogisticRegression(fit_intercept=False, tol=1e-10).fit(design[x], y, np.full(len(y), 4))
    chance = peer.predict_proba(design)[:, 1]
    hessian = (design[x].T * (chance * (1 - chance))[x]) @ design[x] + np.eye(5) / 4
    variance = np.einsum("xi,ij,xj->x", design, np.linalg.inv(hessian), design)

    belief = taught(features, zip(x, y, 0 * y, strict=True), scale=2)
    drawn = conditionals(belief.sample(4000, rng))[0]
    logits = np.log(drawn / (1 - drawn))
    np.testing.assert_allclose(logits.mean(axis=0), peer.decision_function(design), atol=0.03)
    np.testing.assert_allclose(logits.var(axis=0), variance, rtol=0.1)
    np.testing.assert_allclose(conditionals(belief.mean())[0], drawn.mean(axis=0), atol=0.006)
    expected = drawn.mean(axis=0) * (1 - drawn.mean(axis=0)) / drawn.var(axis=0)
    np.testing.assert_allclose(belief.effective_labels(), expected, rtol=0.2)


def test_many_outcomes_and_groups_are_learned():
    rng = np.random.default_rng(0)
    joint = rng.dirichlet(np.full(3, 3))[:, None] * rng.dirichlet(np.full(4, 3), 3)
    cells = np.unravel_index(rng.choice(12, 20_000, p=joint.ravel()), (1, 3, 4))
    belief = taught(np.zeros((1, 1)), zip(*cells, strict=True), 3, 4)
    np.testing.assert_allclose(belief.mean()[0], joint, atol=0.008)
    np.testing.assert_allclose(belief.sample(200, rng).mean(axis=0)[0], joint, atol=0.008)
    assert belief.sample(5, rng, groups=False).shape == (5, 1, 3, 1)


LINE = np.linspace(-2, 2, 20)[:, None]
SEPARATED = [(x, int(x >= 10), x % 2) for x in range(20)] * 50
AWKWARD = {
    "separable": (LINE, SEPARATED, 2),
    "one label": (LINE, [(19, 1, 0)], 2),
    "one class": (LINE, [(19, 1, 0)] * 500, 2),
    "a constant column": (np.hstack([LINE, 0 * LINE, 0 * LINE + 7]), SEPARATED, 2),
    "a huge outlier": (np.vstack([LINE[:19], [1e300]]).repeat(2, axis=1), SEPARATED, 2),
    "an outlier on the wrong side": (
        np.vstack([[np.inf], LINE[1:]]),
        [(0, 0, 0), *SEPARATED[1:20]],
        2,
    ),
    "groups never seen": (LINE, SEPARATED, 5),
    "no label": (LINE, [], 3),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_leaves_a_proper_belief(name):
    features, people, n_z = AWKWARD[name]
    belief = taught(features, people, n_z=n_z)
    for joints in (belief.mean()[None], belief.sample(16, np.random.default_rng(0))):
        assert joints.min() > 0 and fairgym.solve(joints, 0.25).gap < 1e-9
        np.testing.assert_allclose(joints.sum(axis=(1, 2, 3)), 1, rtol=1e-12)
    good = conditionals(belief.mean())[0]
    assert people or np.allclose(good, 0.5)
    if people:  # the most extreme person, or the only one
        x, y, _ = max(people, key=lambda person: abs(features[person[0], 0]))
        assert abs(good[x] - y) < 0.45
    if people is SEPARATED:
        assert good[:10].max() < 0.5 < good[10:].min() and belief.mean()[:, :, 2:].sum() < 0.02
    assert np.isfinite([*belief.balance(good, draws=20, rng=0), *belief.effective_labels()]).all()


def test_a_rejection_teaches_only_who_arrives():
    belief = taught(LINE, SEPARATED[:20])
    before = conditionals(belief.mean())
    belief.update(3, None)
    np.testing.assert_allclose(conditionals(belief.mean()), before)
    assert belief.mean()[3].sum() == pytest.approx(2.5 / 31)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], 2, 2), "shape"),
        (([[np.nan]], 2, 2), "NaN"),
        ((LINE, 0, 2), "n_y"),
        ((LINE, 2, 2, 0.5, 0), "scale"),
        ((np.eye(2001), 2, 2), "limit"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(fairgym.InputError, match=message):
        fairgym.LogisticBelief(*arguments)


@pytest.mark.parametrize(("n_y", "n_z"), [(2, 1), (2, 2), (3, 4)])
def test_sparse_and_dense_features_give_the_same_belief(n_y, n_z):
    """A rotation leaves a normal prior as it is, and makes one-hot columns dense."""
    rng = np.random.default_rng(0)
    sparse = np.column_stack([np.eye(30)[rng.integers(30, size=300)], rng.normal(size=300)])
    rotation = np.linalg.qr(rng.normal(size=(31, 31)))[0]
    people = rng.integers([300, n_y, n_z], size=(200, 3)).tolist()
    one = taught(sparse, people, n_y, n_z)
    other = taught(sparse @ rotation, people, n_y, n_z)
    np.testing.assert_allclose(one.mean(), other.mean(), rtol=1e-4)
    np.testing.assert_allclose(one.effective_labels(), other.effective_labels(), rtol=1e-4)
    np.testing.assert_allclose(one.mean(groups=False)[..., 0], one.mean().sum(axis=2))


def test_variances_are_worked_out_again_only_after_a_label(monkeypatch):
    variances = DesignMatrix.variances
    roots = []

    def counting_variances(design, root):
        roots.append(root)
        return variances(design, root)

    monkeypatch.setattr(DesignMatrix, "variances", counting_variances)
    belief = taught(LINE, SEPARATED[:20])
    first_mean = belief.mean()
    np.testing.assert_array_equal(belief.mean(), first_mean)
    belief.update(3, None)
    belief.mean()
    belief.effective_labels()
    assert len(roots) == 2  # for the outcome's model and the group's

    belief.update(3, fairgym.Outcome(1, 1))
    fresh = taught(LINE, [*SEPARATED[:20], (3, 1, 1)])
    np.testing.assert_allclose(conditionals(belief.mean()), conditionals(fresh.mean()), rtol=1e-4)
    assert len(roots) == 6


def test_a_copy_shares_the_features_and_learns_by_itself():
    belief = taught(LINE, SEPARATED[:20])
    before = belief.mean()
    copied = copy.deepcopy(belief)
    copied.update(3, fairgym.Outcome(1, 1))
    assert copied._outcomes._design is copied._groups._design is belief._outcomes._design
    assert not np.allclose(conditionals(copied.mean()), conditionals(before))
    np.testing.assert_array_equal(belief.mean(), before)
