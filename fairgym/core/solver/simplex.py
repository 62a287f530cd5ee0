"""A long-step dual simplex method for  max g·π − ‖Aπ‖₁  over [0, 1]^X.

Variables 0..X−1 are the policy; X+i is the deviation s_i = (Aπ)_i. Each has a price: a context's
is its margin g − Aᵀu, a deviation's is u_i in [−1, 1]. The method lowers the bound
Σ_x max(0, margin_x) until the policy that the prices imply agrees with them:

    π_x in [0, 1], at 1 if margin_x > 0 and at 0 if margin_x < 0;   u_i = sign(s_i) if s_i ≠ 0.

The X nonbasic variables are the tableau's columns; they sit at 0 or 1 (a deviation at 0). Its
rows give the basic ones in terms of them. A deviation gets a row only once its price is in doubt,
which from a good start is true of few.

Throughout, `n_rows` counts the tableau's rows that are in use, and a deviation s_i that is no
larger than `noise[i]` counts as 0.
"""

from typing import NamedTuple

import numpy as np

from fairgym.core.checks import Floats, Ints
from fairgym.core.kernel import NO, YES, ZERO, inlined, kernel
from fairgym.core.solver.programme import row_times
from fairgym.core.solver.ties import TIED

FEASIBLE = 1e-12
ROUNDING = 1e-13
SMALL_ENTRY = 1e-3  # as a share of the mean entry that the contexts have in a row
REFINEMENTS = 2
PROBES = 4  # An error in the prices shows in nearly every margin, so a few are enough to find it.
SCANS = 4  # Most steps pass a breakpoint or two, for which a scan is quicker than a heap.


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
    tableau, noise, column_size = start(g, A, u)
    policy = tableau.column_value.copy()
    n_rows = admit(tableau, ZERO, A, policy, undecided_only=YES)
    n_rows = finish(tableau, n_rows, A, policy, noise)
    may_tie = read_prices(tableau, column_size)
    for _ in range(REFINEMENTS):
        if not _has_drifted(tableau, n_rows, g, A, column_size):
            break
        _refine_prices(tableau, n_rows, g, A)
    return policy, tableau.price[len(g) :], may_tie


@kernel
def start(g: Floats, A: Floats, u: Floats) -> tuple[Tableau, Floats, Floats]:
    """A tableau with no rows, each deviation's noise, and each context's scale."""
    m, n = A.shape
    margin = g.copy()
    column_size = np.abs(g)
    policy = np.empty(n)
    price = np.zeros(n + m)
    noise = np.empty(m)
    for i in range(m):
        row_price = u[i]
        price[n + i] = row_price
        row_size = 0.0
        for x in range(n):
            entry = A[i, x]
            margin[x] -= row_price * entry
            column_size[x] += abs(entry)
            row_size += abs(entry)
        noise[i] = FEASIBLE * row_size
    for x in range(n):
        policy[x] = margin[x] > 0
    tableau = Tableau(
        T=np.empty((m, n)),
        row_variable=np.empty(m, np.int64),
        row_value=np.empty(m),
        row_norm=np.empty(m),
        column_variable=np.arange(n),
        column_value=policy,
        column_price=margin,
        is_deviation=np.zeros(n),
        price=price,
        tolerance=noise.copy(),
    )
    return tableau, noise, column_size


@kernel
def finish(tableau: Tableau, n_rows: int, A: Floats, policy: Floats, noise: Floats) -> int:
    """Pivot and admit rows until `policy`, which is overwritten, is optimal. Return `n_rows`."""
    m, n = A.shape
    for _ in range(m + 1):
        _optimise(tableau, n_rows, noise)
        for j in range(n):
            if tableau.column_variable[j] < n:
                policy[tableau.column_variable[j]] = tableau.column_value[j]
        for r in range(n_rows):
            if tableau.row_variable[r] < n:
                policy[tableau.row_variable[r]] = tableau.row_value[r]
        n_earlier_rows = n_rows
        n_rows = admit(tableau, n_rows, A, policy, undecided_only=NO)
        if n_rows == n_earlier_rows:
            break
    for x in range(n):
        if policy[x] < FEASIBLE:
            policy[x] = 0.0
        elif policy[x] > 1 - FEASIBLE:
            policy[x] = 1.0
    return n_rows


@kernel
def read_prices(tableau: Tableau, column_size: Floats) -> bool:
    """Complete `tableau.price`, and return whether the optimum may tie."""
    n = len(column_size)
    may_tie = False
    for j in range(n):
        variable = tableau.column_variable[j]
        price = tableau.column_price[j]
        # The optimum is unique unless some column's variable could move at no cost.
        if variable < n:
            may_tie |= abs(price) <= TIED * column_size[variable]
        else:
            may_tie |= abs(price) > 1 - TIED
        tableau.price[variable] = min(max(price, -1.0), 1.0)
    return may_tie


@inlined
def _has_drifted(tableau: Tableau, n_rows: int, g: Floats, A: Floats, column_size: Floats) -> bool:
    """Whether rounding in the prices has left a margin on the basic contexts, which have none."""
    n_probed = 0
    for r in range(n_rows):
        x = tableau.row_variable[r]
        if x < len(g) and n_probed < PROBES:
            if abs(_margin(g, A, tableau.price, x)) > TIED * column_size[x]:
                return True
            n_probed += 1
    return False


@kernel
def _refine_prices(tableau: Tableau, n_rows: int, g: Floats, A: Floats) -> None:
    """Restore the digits that pivots on nearly dependent rows cost, by iterative refinement.

    u_i += Σ_x margin_x · dπ_x / ds_i,  over the basic contexts x
    """
    n = len(g)
    margin = np.zeros(n_rows)
    for r in range(n_rows):
        if tableau.row_variable[r] < n:
            margin[r] = _margin(g, A, tableau.price, tableau.row_variable[r])
    for j in range(n):
        variable = tableau.column_variable[j]
        if variable >= n:
            refined = tableau.price[variable]
            for r in range(n_rows):
                refined += margin[r] * tableau.T[r, j]
            tableau.price[variable] = min(max(refined, -1.0), 1.0)


@inlined
def _margin(g: Floats, A: Floats, price: Floats, x: int) -> float:
    """(g − Aᵀu)_x, where u follows the contexts in `price`."""
    m, n = A.shape
    charge = 0.0
    for i in range(m):
        charge += price[n + i] * A[i, x]
    return float(g[x] - charge)


@kernel
def admit(tableau: Tableau, n_rows: int, A: Floats, policy: Floats, undecided_only: bool) -> int:
    """Give a row to each deviation whose sign disagrees with its price. Return the new `n_rows`.

    With `undecided_only`, pass over those whose price is at −1 or 1.
    """
    T = tableau.T
    row_variable = tableau.row_variable
    column_variable = tableau.column_variable
    is_deviation = tableau.is_deviation
    price = tableau.price
    tolerance = tableau.tolerance
    m, n = A.shape
    n_earlier_rows = n_rows
    for i in range(m):
        if tolerance[i] == np.inf or (undecided_only and abs(price[n + i]) == 1):
            continue
        deviation = row_times(A, i, policy)
        if abs(deviation) <= tolerance[i] or price[n + i] * np.sign(deviation) == 1:
            continue
        # The new row is A[i], in terms of the variables that are now the columns.
        for j in range(n):
            T[n_rows, j] = A[i, j]
        if n_earlier_rows:
            for j in range(n):
                if column_variable[j] != j:
                    T[n_rows, j] = A[i, column_variable[j]] if column_variable[j] < n else 0.0
        for r in range(n_earlier_rows):
            if row_variable[r] < n:
                factor = A[i, row_variable[r]]
                for j in range(n):
                    T[n_rows, j] += factor * T[r, j]
        norm = 1.0
        for j in range(n):
            norm += is_deviation[j] * T[n_rows, j] ** 2
        row_variable[n_rows] = n + i
        tableau.row_value[n_rows] = deviation
        tableau.row_norm[n_rows] = norm
        tolerance[i] = np.inf
        n_rows += 1
    return n_rows


@kernel
def _optimise(tableau: Tableau, n_rows: int, noise: Floats) -> None:
    """Pivot until every row agrees with its price. If that stalls, the certificate will tell.

    Each pass moves the price of one row's variable as far as lowers the bound. Unless that price
    meets its own limit first, the variable then changes places with the column that stopped it.
    """
    n = tableau.T.shape[1]
    reach = np.empty(n)
    breakpoints = np.empty(n, np.int64)
    for _ in range(50 + 20 * n_rows):
        r = _leaving_row(tableau, n_rows, noise)
        if r < 0:
            return
        leaving = tableau.row_variable[r]
        direction = np.sign(tableau.row_value[r])
        target = max(direction, 0.0) if leaving < n else 0.0  # its value once it is a column
        _fill_reach(reach, tableau, r, direction, FEASIBLE if leaving < n else noise[leaving - n])
        longest = np.inf if leaving < n else 1 - direction * tableau.price[leaving]
        entering, step, n_breakpoints = _list_breakpoints(breakpoints, tableau, reach, longest)

        # The long step: while the bound falls, a context at a breakpoint just flips between 0 and
        # 1. As a function, this would have Numba count references to the arrays at every pivot.
        slope = abs(tableau.row_value[r] - target)
        n_flipped = 0
        while n_breakpoints:
            nearest = 0  # as it is in a heap
            if n_flipped < SCANS:
                for place in range(1, n_breakpoints):
                    if reach[breakpoints[place]] < reach[breakpoints[nearest]]:
                        nearest = place
            elif n_flipped == SCANS:
                for place in range(n_breakpoints // 2, -1, -1):
                    _sink(breakpoints, reach, place, n_breakpoints)
            j = breakpoints[nearest]
            if reach[j] >= step:
                break
            slope -= abs(tableau.T[r, j])
            if slope <= FEASIBLE * abs(tableau.T[r, j]):
                entering = j
                step = reach[j]
                break
            _flip(tableau, n_rows, j)
            n_breakpoints -= 1
            breakpoints[nearest] = breakpoints[n_breakpoints]
            n_flipped += 1
            if n_flipped > SCANS:
                _sink(breakpoints, reach, ZERO, n_breakpoints)
        if step == np.inf:
            return

        move = direction * max(step, 0.0)
        for j in range(n):
            tableau.column_price[j] -= move * tableau.T[r, j]
        if entering < 0:
            tableau.price[leaving] = direction
        else:
            _exchange(tableau, n_rows, r, entering, move=move, target=target, pivot_row=reach)


@inlined
def _leaving_row(tableau: Tableau, n_rows: int, noise: Floats) -> int:
    """The row that gives the bound its steepest way down; −1 if each agrees with its price."""
    n = tableau.T.shape[1]
    steepest_row = -1
    steepest = 0.0
    for r in range(n_rows):
        variable = tableau.row_variable[r]
        value = tableau.row_value[r]
        if variable < n:
            excess = max(value - 1, -value)
            is_wrong = excess > FEASIBLE
        else:
            excess = abs(value)
            is_wrong = excess > noise[variable - n] and tableau.price[variable] * np.sign(value) < 1
        if is_wrong and excess * excess > steepest * tableau.row_norm[r]:
            steepest_row = r
            steepest = excess * excess / tableau.row_norm[r]
    return steepest_row


@inlined
def _fill_reach(
    reach: Floats, tableau: Tableau, r: int, direction: float, row_noise: float
) -> None:
    """How far row r's price can move before each column's price meets a bound or changes sign."""
    T = tableau.T
    is_deviation = tableau.is_deviation
    n = T.shape[1]
    row_size = 0.0
    contexts_size = 0.0
    for j in range(n):
        row_size += abs(T[r, j])
        contexts_size += abs(T[r, j]) * (1 - is_deviation[j])
    # An entry that is tiny beside its row is rounding, and a ruinous pivot.
    negligible = max(row_noise, ROUNDING * row_size)
    # In a row that nearly depends on others, all the contexts' entries are tiny, yet they make up
    # its value. Passed over, their margins would change sign unseen, and the method would cycle.
    negligible_for_context = min(negligible, SMALL_ENTRY * contexts_size / n)
    for j in range(n):
        rate = -direction * T[r, j]
        room = is_deviation[j] * np.sign(rate) - tableau.column_price[j]
        approach = abs(rate) if is_deviation[j] else rate * (1 - 2 * tableau.column_value[j])
        least = negligible if is_deviation[j] else negligible_for_context
        reach[j] = room / rate if approach > least else np.inf


@inlined
def _list_breakpoints(
    breakpoints: Ints, tableau: Tableau, reach: Floats, longest: float
) -> tuple[int, float, int]:
    """List the contexts whose margin may change sign within the step: the breakpoints.

    Return the deviation's column that stops the step short of `longest`, or −1; the step's length;
    and the number of breakpoints.
    """
    stopping = -1
    step = longest
    count = ZERO
    for j in range(len(reach)):
        if reach[j] < step:
            if tableau.is_deviation[j]:
                stopping = j
                step = reach[j]
            else:
                breakpoints[count] = j
                count += 1
    return stopping, step, count


@inlined
def _flip(tableau: Tableau, n_rows: int, j: int) -> None:
    """Move column j's context from 0 to 1 or back."""
    change = 1 - 2 * tableau.column_value[j]
    tableau.column_value[j] += change
    for r in range(n_rows):
        tableau.row_value[r] += change * tableau.T[r, j]


@inlined
def _exchange(
    tableau: Tableau,
    n_rows: int,
    r: int,
    c: int,
    move: float,
    target: float,
    pivot_row: Floats,
) -> None:
    """Exchange the variables of row r and column c. `pivot_row` is scratch space.

    The variable that leaves the row takes the value `target`, and its price changes by `move`.
    """
    T = tableau.T
    is_deviation = tableau.is_deviation
    n = T.shape[1]
    leaving = tableau.row_variable[r]
    entering = tableau.column_variable[c]
    tableau.price[entering] = is_deviation[c] * np.sign(tableau.column_price[c])
    tableau.column_price[c] = tableau.price[leaving] + move
    tableau.row_variable[r] = entering
    tableau.column_variable[c] = leaving
    is_deviation[c] = leaving >= n

    inverse = 1 / T[r, c]
    shift = (target - tableau.row_value[r]) * inverse
    for j in range(n):
        pivot_row[j] = -inverse * T[r, j]
        T[r, j] = 0.0
    pivot_row[c] = inverse
    T[r, c] = 1.0  # Row r is now a unit row, which the loop below turns into `pivot_row`.
    tableau.row_value[r] = tableau.column_value[c]
    tableau.column_value[c] = target
    for i in range(n_rows):
        factor = T[i, c]
        T[i, c] = 0.0
        tableau.row_value[i] += factor * shift
        norm = 1.0 if tableau.row_variable[i] >= n else 1e-30
        for j in range(n):
            entry = T[i, j] + factor * pivot_row[j]
            T[i, j] = entry
            norm += is_deviation[j] * entry * entry
        tableau.row_norm[i] = norm


@kernel
def _sink(heap: Ints, key: Floats, place: int, size: int) -> None:
    """Restore a binary heap, least key first, below `place`."""
    sinking = heap[place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        is_right_less = child + 1 < size and key[heap[child + 1]] < key[heap[child]]
        child += is_right_less
        if key[sinking] <= key[heap[child]]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = sinking
