from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from fairgym.core.fingerprint import fingerprint, left_out


def different_values():
    yield from [None, 0, 0.0, False, "0", b"0", "", [], (), {}, [[]], [[], []], [[[]]]]
    yield from [["a", "b"], ["ab"], ("a", "b"), {"a", "b"}, {"a": "b"}, {1: 2}, {"1": 2}]
    yield from [{"a": 1, "b": 2}, {"b": 2, "a": 1}, "pr\udceats"]
    yield from [np.zeros(4), np.zeros((2, 2)), np.zeros(4, int), np.zeros(8, np.float32)]
    for values in ([1, 2], [2, 1], ["1", "2"], [1, "2"], [1.0, 2.0]):
        yield pd.Series(values)
    yield pd.Series([1, 2], dtype="Int64")
    for categories in ([1, 2], [2, 1], [1, 2, 3]):
        yield pd.Series(pd.Categorical([1, 2], categories))
    yield from [pd.DataFrame({"x": [1]}), pd.DataFrame({"y": [1]})]


def test_values_differ_as_their_fingerprints_do():
    first = list(map(fingerprint, different_values()))
    assert len(set(first)) == len(first)
    assert first == list(map(fingerprint, different_values()))


def test_a_field_counts_unless_it_is_opted_out():
    @dataclass(frozen=True, eq=False)
    class Record:
        size: int = 1
        note: str = left_out("it is only printed", default="")

    assert fingerprint(Record()) == fingerprint(Record(note="new"))
    assert fingerprint(Record()) != fingerprint(replace(Record(), size=2))


def test_what_cannot_be_hashed_is_never_passed_over():
    with pytest.raises(TypeError, match="function has no fingerprint"):
        fingerprint({"rule": lambda: 0})
