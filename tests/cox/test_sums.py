"""The running totals against plain sums, where sizes differ so much that subtraction fails."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mstate_py.cox.sums import interval_sums, risk_set_sums
from tests.support import close

SEEDS, SPREADS = st.integers(0, 10_000), st.sampled_from([0, 3, 60])


def intervals(rng, n, m):
    first, end = np.sort(rng.integers(0, m + 1, (2, n)), axis=0).astype(np.int32)
    return first, end, (first[:, None] <= np.arange(m)) & (np.arange(m) < end[:, None])


@given(SEEDS, SPREADS)
def test_risk_set_sums_keep_their_digits(seed, spread):
    rng = np.random.default_rng(seed)
    first, end, at_risk = intervals(rng, 50, 70)
    x, risk = 1 + rng.random((2, 50)), 10 ** rng.uniform(-spread, spread, 50)
    expected = at_risk.T @ np.column_stack([risk, *(risk * x)])
    close(risk_set_sums(x, risk, first, end, 70), expected, rtol=1e-9, atol=0)


@given(SEEDS, SPREADS)
def test_interval_sums_keep_their_digits(seed, spread):
    rng = np.random.default_rng(seed)
    first, end, at_risk = intervals(rng, 50, 70)
    values = np.sort(10 ** rng.uniform(-spread, spread, 70))[::-1].copy()
    close(interval_sums(values, first, end), at_risk @ values, rtol=1e-9, atol=0)
