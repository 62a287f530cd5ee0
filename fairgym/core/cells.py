"""A person as one integer, so that many people are one array.

A cell is a flat index into a joint [X, Y, Z]. Its stratum is the part that a decision may hide: a
flat index into [Y, Z]. Each function takes integers or arrays of them, and the joint's shape.
"""

from typing import Any, NamedTuple

Shape = tuple[int, ...]


class Person(NamedTuple):
    """One, or as arrays many."""

    x: Any
    y: Any
    z: Any


def pack_stratum(y: Any, z: Any, shape: Shape) -> Any:
    return y * shape[-1] + z


def unpack_stratum(stratum: Any, shape: Shape) -> tuple[Any, Any]:
    """The outcome and the group."""
    return divmod(stratum, shape[-1])


def count_strata(shape: Shape) -> int:
    return shape[-2] * shape[-1]


def join_cell(x: Any, stratum: Any, shape: Shape) -> Any:
    return x * count_strata(shape) + stratum


def split_cell(cell: Any, shape: Shape) -> tuple[Any, Any]:
    """The context and the stratum."""
    n_strata = count_strata(shape)
    x = cell // n_strata  # On arrays, this and a product are several times quicker than divmod.
    return x, cell - x * n_strata


def pack_cell(x: Any, y: Any, z: Any, shape: Shape) -> Any:
    return join_cell(x, pack_stratum(y, z, shape), shape)


def unpack_cell(cell: Any, shape: Shape) -> Person:
    x, stratum = split_cell(cell, shape)
    y, z = unpack_stratum(stratum, shape)
    return Person(x, y, z)
