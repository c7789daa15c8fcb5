import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mstate_py.compute.grids import locate

TIMES = st.lists(st.integers(-50, 50).map(lambda k: k**3 / 7), max_size=40)


@given(TIMES, TIMES)
def test_locating_by_buckets_equals_a_binary_search(grid, values):
    grid, values = np.unique(grid), np.array([-np.inf, np.inf, *values, *grid])
    assert locate(grid, values).tolist() == (np.searchsorted(grid, values, "right") - 1).tolist()
