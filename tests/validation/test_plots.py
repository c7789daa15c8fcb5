"""The plots show the tables' numbers."""

import pytest

import mstate_py as ms
from tests.support import close
from tests.validation.cohorts import illness_death, long_of

LONG = long_of(illness_death(400))
MODELS = {"$x$": ms.mscox("x", LONG), "z": ms.mscox("x + z", LONG)}
RESULT = ms.validate(MODELS, LONG, window=2, s=[0, 0.5, 1], to=["ill", "dead"])
FIRST = "model == '$x$' and to == 'ill'"


def test_calibration():
    ax = RESULT.plot(to="ill", s=1)
    curve = RESULT.calibration.query(f"{FIRST} and s == 1")
    close(ax.lines[2].get_xydata(), curve[["predicted", "observed"]])
    assert len(ax.patches) == 2
    assert ax.get_xlabel() == "Predicted probability"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$x\$", "z"]


def test_scores_over_landmarks_and_over_horizons():
    axes = RESULT.plot(type="scores")
    brier = RESULT.table.query(f"{FIRST} and measure == 'brier'")
    close(axes[0].lines[0].get_xydata(), brier[["s", "estimate"]])
    assert [ax.get_ylabel() for ax in axes] == ["Brier score"] * 2 + ["AUC"] * 2
    ax = ms.validate(MODELS, LONG, [1, 2, 3], to="ill").plot(type="scores", measure="brier")
    assert (ax.get_xlabel(), list(ax.lines[0].get_xdata())) == ("Time", [1, 2, 3])


def test_decision_curves():
    ax = RESULT.plot(type="decision", to="ill", s=0, thresholds=[0.1, 0.2])
    benefit = RESULT.net_benefit([0.1, 0.2]).query(f"{FIRST} and s == 0")
    close(ax.lines[2].get_xydata(), benefit[["threshold", "estimate"]])
    assert [text.get_text() for text in ax.get_legend().get_texts()][2:] == ["all", "none"]


@pytest.mark.parametrize("options", [{"time": 7}, {"to": "il"}, {"measure": "auc"}])
def test_a_wrong_choice_is_named(options):
    with pytest.raises(ms.MstateError, match=next(iter(options))):
        RESULT.plot(**options)
