"""A quick guess at the optimal prices, from which the simplex method needs few pivots."""

import numpy as np

from fairgym.core.checks import Floats, Ints, Singles
from fairgym.core.kernel import ZERO, kernel

f32 = np.float32
# Tuned on COMPAS posteriors, for the least time in this guess and the pivots together.
PRICE_STEP = 3.0
POLICY_STEP = 0.85
STEPS_PER_ROUND = 4
ROWS_PER_ROUND = 10
MAX_ROUNDS = 16
RATE_STEP = 0.1
RATE_ROWS = 40  # Finding the rate too takes as many more rounds as this many prices would.


@kernel
def guess_prices(g: Floats, A: Floats) -> Floats:
    """Prices u in [−1, 1]^rows that nearly minimise Σ_x max(0, g − Aᵀu)_x."""
    _, u = guess_rate_and_prices(g, A, limit=np.inf, distance=1.0)
    return u


@kernel
def guess_rate_and_prices(
    g: Floats, A: Floats, limit: float, distance: float
) -> tuple[float, Floats]:
    """A rate t on g whose optimum has ‖Aπ‖₁ near `limit`, and prices near those of that optimum.

    With an infinite limit, t stays 1. `distance`, at most 1, is about how far the optimum lies from
    the better constant rule. The method takes primal-dual steps on t g·π − u·Aπ:

        π' = clip(π + policy_step · (t g − Aᵀu), 0, 1)
        u' = clip(u + price_step · A (2π' − π), −1, 1)

    Each coordinate's step is scaled by its row or column of A. Single precision and over-long
    steps are safe: a poor guess costs pivots, never accuracy.
    """
    m, n = A.shape
    width = (n + 31) // 32 * 32  # whole vectors: no scalar loop at the end of each row
    padded = np.zeros((m, width), f32)
    column_size = np.zeros(width, f32)
    price_step = np.empty(m, f32)
    for i in range(m):
        row_size = f32(0)
        for x in range(n):
            entry = f32(A[i, x])
            padded[i, x] = entry
            column_size[x] += abs(entry)
            row_size += abs(entry)
        price_step[i] = PRICE_STEP / np.sqrt(distance) / (row_size + 1e-30)

    lean = f32(np.sign(g.sum()))  # 1 if the better constant rule accepts, and −1 if it refuses
    margin = np.zeros(width, f32)  # t g − Aᵀu
    policy_step = np.zeros(width, f32)
    policy = np.full(width, f32(0.5 + 0.5 * lean * (1 - distance)))
    ahead = np.zeros(width, f32)  # 2π' − π
    for x in range(n):
        margin[x] = g[x]
        policy_step[x] = POLICY_STEP * np.sqrt(distance) / (column_size[x] + 1e-30)

    u = np.zeros(m, f32)
    rate = 1.0
    rate_rows = 0 if limit == np.inf else RATE_ROWS
    rows = np.zeros(m + 4, np.int64)
    deviations = np.zeros(m + 4, f32)
    price_changes = deviations  # Each overwrites a deviation that has been used.
    for step in range(STEPS_PER_ROUND * MAX_ROUNDS):
        n_against_lean = 0
        for x in range(width):
            moved = policy[x] + policy_step[x] * margin[x]
            moved = min(max(moved, f32(0)), f32(1))
            ahead[x] = moved + moved - policy[x]
            policy[x] = moved
            n_against_lean += lean * margin[x] < 0
        if limit < np.inf:
            violation = 0.0  # u·Aπ
            for x in range(n):
                violation += (rate * g[x] - margin[x]) * ahead[x]
            rise = rate * RATE_STEP * (limit - violation) / (limit + abs(violation)) * (step > 0)
            rate += rise
            for x in range(n):
                margin[x] += rise * g[x]
        elif n_against_lean == 0:
            break  # These prices already prove a constant rule best.

        # A price at its bound mostly stays there, so it is looked at only once a round. To spare a
        # branch, each row is written to the list, and stays there only if the count moves on.
        n_listed = ZERO
        for i in range(m):
            rows[n_listed] = i
            n_listed += abs(u[i]) < 1 or step % STEPS_PER_ROUND == 0
        _rows_times(padded, rows, n_listed, ahead, out=deviations)
        n_unsettled = ZERO
        for place in range(n_listed):
            i = rows[place]
            price = min(max(u[i] + price_step[i] * deviations[place], f32(-1)), f32(1))
            price_changes[n_unsettled] = price - u[i]
            rows[n_unsettled] = i
            n_unsettled += price != u[i]
            u[i] = price
        _subtract_rows(padded, rows, n_unsettled, price_changes, total=margin)

        # Each unsettled price makes the pivots dearer, and so more steps worth their cost.
        ends_round = step % STEPS_PER_ROUND == STEPS_PER_ROUND - 1
        if ends_round and (step // STEPS_PER_ROUND) * ROWS_PER_ROUND > n_unsettled + rate_rows:
            break
    return rate, u.astype(np.float64)


# Both take four rows at a time, to load the vector less. Their arrays allow for the overhang.


@kernel
def _rows_times(A: Singles, rows: Ints, count: int, vector: Singles, out: Singles) -> None:
    """out[:count] = A[rows[:count]] @ vector."""
    for first in range(0, count, 4):
        row0 = rows[first]
        row1 = rows[first + 1]
        row2 = rows[first + 2]
        row3 = rows[first + 3]
        sum0 = f32(0)
        sum1 = f32(0)
        sum2 = f32(0)
        sum3 = f32(0)
        for x in range(len(vector)):
            sum0 += A[row0, x] * vector[x]
            sum1 += A[row1, x] * vector[x]
            sum2 += A[row2, x] * vector[x]
            sum3 += A[row3, x] * vector[x]
        out[first] = sum0
        out[first + 1] = sum1
        out[first + 2] = sum2
        out[first + 3] = sum3


@kernel
def _subtract_rows(A: Singles, rows: Ints, count: int, weights: Singles, total: Singles) -> None:
    """total -= weights[:count] @ A[rows[:count]]."""
    weights[count : count + 3] = 0
    for first in range(0, count, 4):
        row0 = rows[first]
        row1 = rows[first + 1]
        row2 = rows[first + 2]
        row3 = rows[first + 3]
        w0 = weights[first]
        w1 = weights[first + 1]
        w2 = weights[first + 2]
        w3 = weights[first + 3]
        for x in range(len(total)):
            total[x] -= w0 * A[row0, x] + w1 * A[row1, x] + w2 * A[row2, x] + w3 * A[row3, x]
