"""What one would write without fairgym: plain NumPy, and HiGHS set up as well as we know how."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

Floats = NDArray[np.float64]
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    # Dual simplex without presolve or scaling is the fastest set-up that we have found.
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "solver": "simplex",
    # It stalls on a rare degenerate problem, and is then stopped and not held to an answer.
    "simplex_iteration_limit": 3000,
}
# HiGHS's codes for a matrix's layout, and for the sense of the objective.
_BY_COLUMN = 1
_MINIMISE = 1


def plain_sample(arrivals: Floats, labels: Floats, k: int, rng: np.random.Generator) -> Floats:
    """k joints drawn from the posterior, or for k=0 its mean, as [k, X, Y, Z].

    Args:
        arrivals: how many people came in each context, [X].
        labels: how many of them showed each outcome and group, [X, Y, Z].
    """

    def shares(counts: Floats) -> Floats:
        gamma = rng.standard_gamma(counts + 0.5, (k, *counts.shape)) if k else counts[None] + 0.5
        return gamma / gamma.sum(axis=-1, keepdims=True)

    p_x = shares(arrivals)
    p_xy = p_x[..., None] * shares(labels.sum(axis=2))
    return p_xy[..., None] * shares(labels)


def programme(joints: Floats, lam: float) -> tuple[Floats, Floats]:
    """The g [X] and A [k·Y·Z, X] with which a policy π's mean value is g·π − ‖Aπ‖₁ + a constant."""
    given_y = joints / joints.sum(axis=(1, 3), keepdims=True)
    delta = given_y - given_y.sum(axis=3, keepdims=True) * given_y.sum(axis=1, keepdims=True)
    p_xy = joints.sum(axis=(0, 3)) / len(joints)
    A = delta.transpose(0, 2, 3, 1).reshape(-1, joints.shape[1])
    return (1 - lam) * (p_xy[:, 1] - p_xy[:, 0]), 2 * lam / len(joints) * A


@cache
def _highs() -> Any:
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    return highs


class _Sparsity(NamedTuple):
    """Where a matrix's entries lie, column by column."""

    column_starts: NDArray[np.int32]
    row_indices: NDArray[np.int32]
    integrality: NDArray[np.int32]  # 0 for each column: no variable need be whole


@cache
def _sparsity(rows: int, dense_columns: int, identities: int) -> _Sparsity:
    """The sparsity of a dense block that is followed by so many identity matrices."""
    dense_starts = np.arange(dense_columns) * rows
    identity_starts = dense_columns * rows + np.arange(identities * rows)
    starts = np.append(dense_starts, identity_starts)
    indices = np.tile(np.arange(rows), dense_columns + identities)
    return _Sparsity(
        column_starts=starts.astype(np.int32),
        row_indices=indices.astype(np.int32),
        integrality=np.zeros(len(starts), np.int32),
    )


class _HighsModel(NamedTuple):
    """Minimise cost·v, with lower ≤ v ≤ upper and row_lower ≤ Mv ≤ row_upper."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    entries: Floats  # of M
    sparsity: _Sparsity


def _split_model(g: Floats, A: Floats) -> _HighsModel:
    """With Aπ = s⁺ − s⁻, over π, s⁺ and s⁻."""
    m, n = A.shape
    ones = np.ones(m)
    zeros = np.zeros(m)
    return _HighsModel(
        cost=np.concatenate([-g, ones, ones]),
        lower=np.zeros(n + 2 * m),
        upper=np.concatenate([np.ones(n), np.full(2 * m, np.inf)]),
        row_lower=zeros,
        row_upper=zeros,
        entries=np.concatenate([A.T.ravel(), -ones, ones]),
        sparsity=_sparsity(rows=m, dense_columns=n, identities=2),
    )


def _half_model(g: Floats, A: Floats) -> _HighsModel:
    """With |s| = 2 max(s, 0) − s for s = Aπ, over π and max(s, 0)."""
    m, n = A.shape
    ones = np.ones(m)
    infinite = np.full(m, np.inf)
    return _HighsModel(
        cost=np.concatenate([-g - A.sum(axis=0), 2 * ones]),
        lower=np.zeros(n + m),
        upper=np.append(np.ones(n), infinite),
        row_lower=-infinite,
        row_upper=np.zeros(m),
        entries=np.concatenate([A.T.ravel(), -ones]),
        sparsity=_sparsity(rows=m, dense_columns=n, identities=1),
    )


def _dual_model(g: Floats, A: Floats) -> _HighsModel:
    """Minimise Σ w with Aᵀu + w ≥ g, over u and w. The rows' duals are then π."""
    m, n = A.shape
    ones = np.ones(m)
    infinite = np.full(n, np.inf)
    return _HighsModel(
        cost=np.concatenate([np.zeros(m), np.ones(n)]),
        lower=np.append(-ones, np.zeros(n)),
        upper=np.append(ones, infinite),
        row_lower=g,
        row_upper=infinite,
        entries=np.concatenate([A.ravel(), np.ones(n)]),
        sparsity=_sparsity(rows=n, dense_columns=m, identities=1),
    )


_MODELS = {"split": _split_model, "half": _half_model, "dual": _dual_model}
FORMULATIONS = tuple(_MODELS)


def highs_solve(joints: Floats, lam: float, formulation: str) -> Floats:
    """The best policy, through HiGHS's own interface and one of FORMULATIONS."""
    g, A = programme(joints, lam)
    model = _MODELS[formulation](g, A)
    highs = _highs()
    highs.passModel(  # It takes no keywords.
        len(model.lower),
        len(model.row_lower),
        len(model.entries),
        _BY_COLUMN,
        _MINIMISE,
        0.0,  # the objective's constant
        model.cost,
        model.lower,
        model.upper,
        model.row_lower,
        model.row_upper,
        model.sparsity.column_starts,
        model.sparsity.row_indices,
        model.entries,
        model.sparsity.integrality,
    )
    highs.run()
    solution = highs.getSolution()
    return np.array(solution.row_dual if formulation == "dual" else solution.col_value[: len(g)])


def scipy_solve(joints: Floats, lam: float) -> Floats:
    """The usual way to HiGHS: `scipy.optimize.linprog` with its defaults."""
    g, A = programme(joints, lam)
    m, n = A.shape
    answer = linprog(
        np.append(-g, np.ones(2 * m)),
        A_eq=np.hstack([A, -np.eye(m), np.eye(m)]),
        b_eq=np.zeros(m),
        bounds=[(0, 1)] * n + [(0, None)] * (2 * m),
    )
    return answer.x[:n]


def plain_steps(
    people: list[tuple[int, int, int]],
    *,
    arrivals: Floats,
    labels: Floats,
    truth: Floats,
    k: int,
    lam: float,
    solver: Callable[[Floats, float], Floats],
) -> list[tuple[Any, Any]]:
    """Sample, solve, act, update and score, once for each of `people` (x, y, z)."""
    arrivals = arrivals.copy()
    labels = labels.copy()
    rng = np.random.default_rng(0)
    g, A = programme(truth[None], lam)
    scores = []
    for x, y, z in people:
        policy = solver(plain_sample(arrivals, labels, k, rng), lam)
        arrivals[x] += 1
        labels[x, y, z] += rng.random() < policy[x]
        scores.append((g @ policy, np.abs(A @ policy).sum()))
    return scores
