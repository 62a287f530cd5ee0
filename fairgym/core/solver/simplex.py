"""A long-step dual simplex method for  max g·π − ‖Aπ‖₁  over [0, 1]^X.

Variables 0..X−1 are the policy; X+i is the deviation s_i = (Aπ)_i. Each has a price: a context's
is its margin g − Aᵀu, a deviation's is u_i in [−1, 1]. The method lowers the bound
Σ_x max(0, margin_x) until the policy that the prices imply agrees with them:

    π_x in [0, 1], at 1 if margin_x > 0 and at 0 if margin_x < 0;   u_i = sign(s_i) if s_i ≠ 0.

The X nonbasic variables are the tableau's columns; they sit at 0 or 1 (a deviation at 0). Its
rows give the basic ones in terms of them. A deviation gets a row only once its price is in doubt,
which from a good start is true of few.
"""

from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats, Ints
from fairgym.core.kernel import NO, YES, ZERO, kernel
from fairgym.core.solver.programme import row_times
from fairgym.core.solver.ties import TIED

FEASIBLE = 1e-12
ROUNDING = 1e-13
SCANS = 4


class Tableau(NamedTuple):
    T: Floats  # [rows, X]: d(row's variable) / d(column's variable)
    row_variable: Ints
    row_value: Floats
    row_norm: Floats  # steepest-edge weights: squared length of each row's move in u
    column_variable: Ints
    column_value: Floats
    column_price: Floats
    is_deviation: Floats  # 1 for a deviation's column, 0 for a context's
    price: Floats  # [X + rows]: of the basic variables
    tolerance: Floats  # [rows]: below it a deviation is 0; infinite once it is in the tableau


@kernel
def simplex(g: Floats, A: Floats, u: Floats) -> tuple[Floats, Floats, bool]:
    """From any prices u in [−1, 1]^rows: an optimal policy, its prices, and whether it may tie."""
    tableau, zero, column_size = start(g, A, u)
    policy = tableau.column_value.copy()
    finish(tableau, admit(tableau, ZERO, A, policy, YES), A, policy, zero)
    return policy, tableau.price[len(g) :], read_prices(tableau, column_size)


@kernel
def start(g: Floats, A: Floats, u: Floats) -> tuple[Tableau, Floats, Floats]:
    """A tableau with no rows, what counts as 0 in each deviation, and each context's scale."""
    m, n = A.shape
    margin, column_size = g.copy(), np.abs(g)
    policy = np.empty(n)
    price = np.zeros(n + m)
    zero = np.empty(m)
    for i in range(m):
        price[n + i] = own = u[i]
        size = 0.0
        for x in range(n):
            entry = A[i, x]
            margin[x] -= own * entry
            column_size[x] += abs(entry)
            size += abs(entry)
        zero[i] = FEASIBLE * size
    for x in range(n):
        policy[x] = margin[x] > 0
    tableau = Tableau(
        np.empty((m, n)), np.empty(m, np.int64), np.empty(m), np.empty(m),
        np.arange(n), policy, margin, np.zeros(n), price, zero.copy(),
    )  # fmt: skip
    return tableau, zero, column_size


@kernel
def finish(tableau: Tableau, rows: int, A: Floats, policy: Floats, zero: Floats) -> int:
    """Pivot and admit rows until `policy`, which is overwritten, is optimal. Return the rows."""
    m, n = A.shape
    for _ in range(m + 1):
        _optimise(tableau, rows, zero)
        for j in range(n):
            if tableau.column_variable[j] < n:
                policy[tableau.column_variable[j]] = tableau.column_value[j]
        for r in range(rows):
            if tableau.row_variable[r] < n:
                policy[tableau.row_variable[r]] = tableau.row_value[r]
        before, rows = rows, admit(tableau, rows, A, policy, NO)
        if rows == before:
            break
    for j in range(n):
        policy[j] = 0.0 if policy[j] < FEASIBLE else 1.0 if policy[j] > 1 - FEASIBLE else policy[j]
    return rows


@kernel
def read_prices(tableau: Tableau, column_size: Floats) -> bool:
    """Complete `tableau.price`, and return whether the optimum may tie."""
    n, price, tied = len(column_size), tableau.price, False
    for j in range(n):
        v, own = tableau.column_variable[j], tableau.column_price[j]
        # The optimum is unique unless some column's variable could move at no cost.
        tied |= abs(own) <= TIED * column_size[v] if v < n else abs(own) > 1 - TIED
        price[v] = min(max(own, -1.0), 1.0)
    return tied


@kernel
def admit(tableau: Tableau, rows: int, A: Floats, policy: Floats, undecided_only: bool) -> int:
    """Give a row to each deviation whose sign disagrees with its price; return the row count."""
    T, row_variable, row_value, row_norm, column_variable, _, _, is_deviation, price, zero = tableau
    m, n = A.shape
    before = rows
    for i in range(m):
        if zero[i] == np.inf or (undecided_only and abs(price[n + i]) == 1):
            continue
        deviation = row_times(A, i, policy)
        if abs(deviation) <= zero[i] or price[n + i] * np.sign(deviation) == 1:
            continue
        for j in range(n):
            T[rows, j] = A[i, j]
        for j in range(n if before else 0):
            if column_variable[j] != j:
                T[rows, j] = A[i, column_variable[j]] if column_variable[j] < n else 0.0
        for r in range(before):
            if row_variable[r] < n:
                factor = A[i, row_variable[r]]
                for j in range(n):
                    T[rows, j] += factor * T[r, j]
        norm = 1.0
        for j in range(n):
            norm += is_deviation[j] * T[rows, j] ** 2
        row_variable[rows], row_value[rows], row_norm[rows] = n + i, deviation, norm
        zero[i] = np.inf
        rows += 1
    return rows


@kernel
def _optimise(tableau: Tableau, rows: int, zero: Floats) -> None:
    """Pivot until every row agrees with its price. If that stalls, the certificate will tell."""
    T, row_variable, row_value, row_norm = tableau[:4]
    column_variable, at, column_price, is_deviation, price = tableau[4:9]
    n = T.shape[1]
    reach = np.empty(n)
    passed = np.empty(n, np.int64)
    for _ in range(50 + 20 * rows):
        # The leaving row: the steepest way down for the bound.
        r, steepest = -1, 0.0
        for i in range(rows):
            v = row_variable[i]
            if v < n:
                excess = max(row_value[i] - 1, -row_value[i])
                wrong = excess > FEASIBLE
            else:
                excess = abs(row_value[i])
                wrong = excess > zero[v - n] and price[v] * np.sign(row_value[i]) < 1
            if wrong and excess * excess > steepest * row_norm[i]:
                r, steepest = i, excess * excess / row_norm[i]
        if r < 0:
            return
        leaving = row_variable[r]
        direction = np.sign(row_value[r])
        target = max(direction, 0.0) if leaving < n else 0.0
        size = 0.0  # An entry that is tiny beside its row is rounding, and a ruinous pivot.
        for j in range(n):
            size += abs(T[r, j])
        negligible = max(FEASIBLE if leaving < n else zero[leaving - n], ROUNDING * size)

        # How far its price can move before each column's price meets a bound or changes sign.
        for j in range(n):
            rate = -direction * T[r, j]
            room = is_deviation[j] * np.sign(rate) - column_price[j]
            towards = abs(rate) if is_deviation[j] else rate * (1 - 2 * at[j])
            reach[j] = room / rate if towards > negligible else np.inf
        entering, step = -1, np.inf if leaving < n else 1 - direction * price[leaving]
        count = ZERO
        for j in range(n):
            if reach[j] < step:
                if is_deviation[j]:
                    entering, step = j, reach[j]
                else:
                    passed[count] = j
                    count += 1

        # The long step: a context whose margin changes sign just flips, while the bound falls.
        slope = abs(row_value[r] - target)
        taken = 0
        while count:
            # Most steps pass a breakpoint or two, for which a scan is quicker than a heap.
            if taken == SCANS:
                for c in range(count // 2, -1, -1):
                    _sink(passed, reach, c, count)
            nearest = 0
            for c in range(1, count if taken < SCANS else 0):
                if reach[passed[c]] < reach[passed[nearest]]:
                    nearest = c
            j = passed[nearest]
            if reach[j] >= step:
                break
            slope -= abs(T[r, j])
            if slope <= FEASIBLE * abs(T[r, j]):
                entering, step = j, reach[j]
                break
            flip = 1 - 2 * at[j]
            at[j] += flip
            for i in range(rows):
                row_value[i] += flip * T[i, j]
            count -= 1
            passed[nearest] = passed[count]
            taken += 1
            if taken > SCANS:
                _sink(passed, reach, ZERO, count)
        if step == np.inf:
            return
        move = direction * max(step, 0.0)
        for j in range(n):
            column_price[j] -= move * T[r, j]
        if entering < 0:
            price[leaving] = direction
            continue

        # Exchange the two variables.
        e = entering
        price[column_variable[e]] = is_deviation[e] * np.sign(column_price[e])
        column_price[e] = price[leaving] + move
        row_variable[r], column_variable[e] = column_variable[e], leaving
        is_deviation[e] = leaving >= n
        inverse = 1 / T[r, e]
        shift = (target - row_value[r]) * inverse
        pivot_row = reach
        for j in range(n):
            pivot_row[j] = -inverse * T[r, j]
            T[r, j] = 0.0
        pivot_row[e], T[r, e] = inverse, 1.0
        row_value[r], at[e] = at[e], target
        for i in range(rows):
            factor, T[i, e] = T[i, e], 0.0
            row_value[i] += factor * shift
            norm = 1.0 if row_variable[i] >= n else 1e-30
            for j in range(n):
                entry = T[i, j] + factor * pivot_row[j]
                T[i, j] = entry
                norm += is_deviation[j] * entry * entry
            row_norm[i] = norm


@kernel
def _sink(heap: Ints, key: Floats, at: int, size: int) -> None:
    """Restore a binary heap, least key first, below the place `at`."""
    item = heap[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and key[heap[child + 1]] < key[heap[child]]
        if key[item] <= key[heap[child]]:
            break
        heap[at], at = heap[child], child
    heap[at] = item
