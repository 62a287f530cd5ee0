"""A hash of everything in a record, so that a new field counts unless it is opted out."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import field, fields, is_dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

_LEFT_OUT = "left out of the fingerprint"
_SCALARS = type(None), bool, int, float, complex, str, bytes, type(Ellipsis)
# Frozen records that go by identity (eq=False) are the large ones, and many runs share each.
_shared_digests: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def left_out(reason: str, **keywords: Any) -> Any:
    """A dataclass field that `fingerprint` passes over. `keywords` are those of `field`."""
    return field(metadata={_LEFT_OUT: reason}, **keywords)


def fingerprint(value: Any) -> str:
    """The SHA-256 of records, containers, arrays, tables and scalars, nested in any way.

    Raises TypeError for anything else: to pass over it could let a stale run through.
    """
    digest = hashlib.sha256()
    for part in _parts(value):
        content = part.encode(errors="surrogatepass") if isinstance(part, str) else part
        digest.update(len(content).to_bytes(8, "little"))
        digest.update(content)
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[str | bytes]:
    if isinstance(value, np.generic):
        yield repr(value.item())
    elif isinstance(value, _SCALARS):
        yield repr(value)
    elif is_dataclass(value):
        yield _record_digest(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"array of {value.dtype}, {value.shape}"
        yield value.tobytes()
    elif isinstance(value, pd.Series):
        yield from _column_parts(value)
    elif isinstance(value, pd.DataFrame | Mapping):
        yield from _parts(["by name", *value.items()])
    elif isinstance(value, set | frozenset):
        yield from _parts(["set", *sorted(map(fingerprint, value))])
    elif isinstance(value, list | tuple):
        yield f"{type(value).__name__} of {len(value)}"
        for element in value:
            yield from _parts(element)
    else:
        raise TypeError(f"a {type(value).__name__} has no fingerprint: make it a dataclass")


def _record_digest(record: Any) -> str:
    is_shared = not record.__dataclass_params__.eq
    if is_shared and record in _shared_digests:
        return _shared_digests[record]
    counted = {
        member.name: getattr(record, member.name)
        for member in fields(record)
        if _LEFT_OUT not in member.metadata
    }
    digest = fingerprint((type(record).__name__, counted))
    if is_shared:
        _shared_digests[record] = digest
    return digest


def _column_parts(column: pd.Series) -> Iterator[str | bytes]:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        yield from _parts([dtype.ordered, pd.Series(dtype.categories), column.cat.codes])
    elif isinstance(dtype, np.dtype) and dtype.kind != "O":
        yield from _parts(column.to_numpy())
    else:
        # What pandas 2 holds as objects, pandas 3 holds as "str".
        yield "object" if dtype.name == "str" else dtype.name
        yield repr(column.tolist())
