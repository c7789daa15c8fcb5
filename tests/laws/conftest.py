import warnings

import pytest

import mstate_py as ms


@pytest.fixture(autouse=True)
def _without_our_warnings():
    """The cohort is awkward on purpose, with few clusters and a transition without events."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MstateWarning)
        yield
