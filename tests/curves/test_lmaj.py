import numpy as np
import pytest

import mstate_py as ms
from tests.support import at_times, close, prothr, reference, small_long


@pytest.mark.parametrize("start", [1, 2])
def test_equals_the_definition_in_r(start):
    expected = reference(f"prothr/lmaj500_from{start}_greenwood")
    ours = ms.lmaj(prothr(), 500, start, "greenwood").table
    assert ours.columns.tolist() == expected.columns.tolist()
    close(at_times(ours, expected["time"]), expected)


def test_a_late_state_keeps_its_transition():
    close(
        ms.lmaj(small_long(), 4.5, 2).table.iloc[1:3, :4],
        [[6, 0, 2 / 3, 1 / 3], [7, 0, 1 / 3, 2 / 3]],
    )
    close(ms.lmaj(small_long(), 7.5, "illness").table.iloc[:, 1:], [[0, 1, 0, 0, 0, 0]] * 2)


def test_ties_get_no_correction():
    long = ms.msprep(
        [[0, t] for t in (2, 2, 4, 6)], [[0, s] for s in (1, 1, 1, 0)], trans=ms.trans_comprisk(1)
    )
    close(ms.lmaj(long, 1, 1).table["pstate1"], [1, 0.5, 0.25, 0.25])


def test_several_starting_states():
    estimate = ms.lmaj(small_long(), 4.5, [1, 2], "greenwood")
    close(estimate.summary(5, to=1)[["probability", "se"]], [[0.2, 0.1788854]])
    # Nobody is censored before 8, so each subject's time in a state is known.
    healthy = np.array([0, 0, 0, 0.5, 3.5])
    stay = ms.elos(estimate, 8)
    close([stay.table.iloc[0, 0], stay.se.iloc[0, 0]], [healthy.mean(), healthy.std() / np.sqrt(5)])
    assert estimate.plot(type="single").get_legend().get_texts()[0].get_text() == "healthy"


def test_mistakes_are_named():
    with pytest.raises(
        ms.MstateError, match="Nobody is under observation in 'illness' at time 0.5"
    ):
        ms.lmaj(small_long(), 0.5, 2)
    with pytest.raises(ms.MstateError, match="starts from 'healthy'"):
        ms.lmaj(small_long(), 0.5, 1)[2]
    with pytest.warns(ms.MstateWarning, match="length zero, 2 of them events"):
        ms.lmaj(ms.datasets.load("prothr"), 1000, [1, 2])
