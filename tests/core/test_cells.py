import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fairgym.core.cells import pack_cell, split_cell, unpack_cell


@given(st.tuples(*[st.integers(1, 5)] * 3))
def test_a_cell_is_numpys_flat_index(shape):
    cells = np.arange(np.prod(shape))
    x, y, z = np.unravel_index(cells, shape)
    np.testing.assert_array_equal(unpack_cell(cells, shape), (x, y, z))
    np.testing.assert_array_equal(pack_cell(x, y, z, shape), cells)
    strata = np.ravel_multi_index((y, z), shape[1:])
    np.testing.assert_array_equal(split_cell(cells, shape), (x, strata))


def test_one_person_stays_in_python_integers():
    person = unpack_cell(17, (4, 2, 3))
    assert person == (2, 1, 2)
    assert {type(part) for part in person} == {int}
