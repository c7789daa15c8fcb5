import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mstate_py.compute.orders import (
    Slots,
    codes_as_met,
    group_rows,
    order_within,
    places_in,
    stable_order,
)


@given(st.lists(st.integers(0, 9), max_size=40), st.sampled_from([1, 1000, 2**27]), st.booleans())
def test_the_order_of_codes_is_that_of_a_stable_sort(codes, spread, in_order):
    codes = spread * np.array(sorted(codes) if in_order else codes, dtype=np.int32)
    assert stable_order(codes).tolist() == np.argsort(codes, kind="stable").tolist()


@given(st.lists(st.integers(0, 11), max_size=80))
def test_groups_list_their_rows_in_order(codes):
    codes = np.array(codes, dtype=np.int64)
    expected = [np.flatnonzero(codes == code).tolist() for code in range(13)]
    assert [rows.tolist() for rows in group_rows(codes, 13)] == expected


@pytest.mark.parametrize("code", [-1, 13])
def test_a_code_outside_the_groups_never_reaches_the_loop(code):
    with pytest.raises(IndexError, match="outside the 13 groups"):
        group_rows(np.array([0, code]), 13)


@given(st.lists(st.integers(0, 29), max_size=20), st.sampled_from([1, 1000]))
def test_slots_count_alike_with_a_table_and_without(codes, n_lookups):
    slots, asked = Slots(np.array(codes, dtype=np.int32), 30, n_lookups), np.arange(-1, 30)
    assert slots.codes.tolist() == sorted(set(codes))
    assert slots.until(asked).tolist() == [sum(c <= at for c in set(codes)) for at in asked]


@given(st.integers(0, 1000), st.sampled_from([0, 10, 20_000]), st.sampled_from([1, 3, 5000]))
def test_sorting_within_groups_equals_one_sort_by_all_keys(seed, n, n_groups):
    groups, first, second = np.random.default_rng(seed).integers(
        [[n_groups], [3], [3]], size=(3, n)
    )
    first = np.where(first == 1, np.nan, first)
    assert (order_within(groups, first, second) == np.lexsort((second, first, groups))).all()


@given(st.lists(st.integers(-3, 9), max_size=20), st.booleans(), st.sampled_from(["i8", "Int64"]))
def test_values_are_numbered_as_they_first_appear(values, in_order, dtype):
    values = sorted(values) if in_order else values
    met = list(dict.fromkeys(values))
    assert codes_as_met(pd.Series(values, dtype=dtype)).tolist() == [met.index(v) for v in values]


@given(st.permutations(range(8)))
def test_places_invert_an_order(order):
    assert np.array(order)[places_in(np.array(order))].tolist() == list(range(8))
