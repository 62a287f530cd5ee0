"""Exact maximisation of value over policies; `solve.py` is the way in.

The formulas of every module share these symbols:

    π   the policy, shape [X]; `n` is X, the number of contexts
    g   the gain from accepting each context, shape [X]
    A   the deviations that accepting each context causes, shape [rows, X]; `m` is the rows
    u   the prices of A's rows (the dual variables), shape [rows]

A context's margin is g − Aᵀu. The violation is Σ_i |Aπ|_i^p. A gap is how far below the optimum a
policy can be at most, and an answer is certified when its gap is negligible.
"""
