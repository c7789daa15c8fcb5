"""What mspanel says of visits that it cannot use, and of what they cannot determine."""

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import close

TRANS = {"well": ["ill", "dead"], "ill": ["dead"], "dead": []}
ALIVE = {"alive": ["well", "ill"]}
HISTORIES = ["wwi", "wid", "wwd", "www", "iii", "wd", "iii", "wiii", "wwwd", "wwii"]


def visits(*histories):
    """Write yearly visits from letters: well, ill, dead, alive or unknown."""
    names = {"w": "well", "i": "ill", "d": "dead", "a": "alive", "?": None}
    rows = [
        (subject, float(time), names[letter], subject % 2)
        for subject, history in enumerate(histories, start=1)
        for time, letter in enumerate(history)
    ]
    return pd.DataFrame(rows, columns=["id", "time", "state", "x"])


def fit(data, formula="1", trans=TRANS, **options):
    return ms.mspanel(formula, data, trans, **{"exact": "dead", "censored": ALIVE} | options)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ("wiw", r"\(id 11\).*from 'ill' at 1 to 'well' at 2"),
        ("iaaw", r"\(id 11\).*from 'ill' at 2 to 'well' at 3"),
        ("wda", r"\(id 11\).*from 'dead' at 1 to 'well' or 'ill' at 2"),
    ],
)
def test_impossible_visits_are_named(history, message):
    with pytest.raises(ms.MstateError, match=message):
        fit(visits(*HISTORIES, history))


def test_an_exact_state_cannot_be_passed_unseen():
    with pytest.raises(ms.MstateError, match="needs a row of its own"):
        fit(visits("wid", "wd"), trans={"well": ["ill"], "ill": ["dead"], "dead": []}, exact=[2, 3])


def test_rows_at_one_time_must_agree():
    data = visits(*HISTORIES)
    close(fit(pd.concat([data, data[:4]])).loglik, fit(data).loglik)
    with pytest.raises(ms.MstateError, match=r"two states at one time.*id 1\), first at 1"):
        fit(pd.concat([data, data[1:2].assign(state="ill", time=1 + 1e-13)]))
    with pytest.raises(ms.MstateError, match=r"'x' has two values at one time.*id 1\)"):
        fit(pd.concat([data, data[1:2].assign(x=5)]), "x")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": 9}, "well -> ill after 9.*move the cuts"),
        ({"cuts": {1: 1, "well -> ill": 2}}, "twice"),
        ({"censored": {"alive": ["well", "dead"]}}, "every entry into that state is seen"),
        ({"censored": {2: ["well", "ill"]}}, "codes that are not states"),
        ({"weights": "time"}, "weights must be the same in all of a subject's rows"),
        ({"cluster": "time"}, "cluster must be the same"),
        ({"formula": "strata(x)"}, "does not take strata"),
        ({"formula": "log(x)"}, "infinite"),
        ({"exact": "daed"}, "Did you mean 'dead'"),
        ({"id": np.arange(32)}, "No subject is seen again"),
        ({"state": "x", "censored": {0: [1, 2]}}, "No subject is seen to change"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ms.MstateError, match=message):
        fit(visits(*HISTORIES), **options)


def test_what_is_left_out_is_counted():
    model = fit(visits(*HISTORIES, "w", "aawi", "w?i"), exact=None)
    for line in ("1 subject seen only once", "2 rows before", "1 row with missing values"):
        assert line in repr(model)
    assert model.n_subjects == 12


def test_an_intensity_of_zero_is_named_and_the_rest_is_the_fit_without_it():
    data = visits("wiid", "wid", "wwid", "wwii", "www", "iid", "wid")
    with pytest.warns(ms.MstateWarning, match="well -> dead is estimated to be zero"):
        model = fit(data)
    without = fit(data, trans={"well": ["ill"], "ill": ["dead"], "dead": []})
    found = model.intensities()[["intensity", "se"]]
    close(found.iloc[[0, 2]], without.intensities()[["intensity", "se"]])
    close(found.iloc[1], [0, np.nan])
    close(*(each.predict({"x": 0}, 2)[["probability", "se"]] for each in (model, without)))


def test_an_intensity_that_runs_to_infinity_is_named():
    with pytest.warns(ms.MstateWarning, match="cannot determine the intensity of well -> ill"):
        model = fit(visits("wi", "wii", "wi"), trans={"well": ["ill"], "ill": []}, exact=None)
    assert "Not determined by the data: well -> ill" in repr(model)


def test_an_infinite_effect_is_named_and_an_aliased_one_is_not_estimated():
    data, trans = visits("wwi", "www", "wi", "ww", "wwww"), {"well": ["ill"], "ill": []}
    with pytest.warns(ms.MstateWarning, match="cannot determine the effect of x on well -> ill"):
        fit(data, "x", trans, exact=None)
    model = fit(visits("wwi", "wi", "wi", "www").eval("y = 2 * x"), "x + y", trans, exact=None)
    assert model.coef.isna().tolist() == [False, True]


def test_a_level_that_is_never_at_risk_cannot_be_predicted_for():
    data = visits(*HISTORIES, "iid", "ii").assign(x=lambda d: (d["id"] > 10) * 1)
    with pytest.raises(ms.MstateError, match="No fitted row of well -> ill has x"):
        fit(data, only={1: "x"}, exact=None).predict({"x": 1}, 2)


def test_a_visit_too_unlikely_to_compute_is_named():
    data = visits(*["wi", "ww"] * 1000)
    data.loc[3, "time"] = 1e6
    with pytest.raises(ms.MstateError, match=r"\(id 2\) are so unlike the rest"):
        fit(data, trans={"well": ["ill"], "ill": []}, exact="ill", censored=None)


def test_a_mean_over_visits_is_refused(tmp_path):
    data = visits(*HISTORIES).rename(columns={"id": "who"})
    ms.save(fit(data, id="who"), tmp_path / "model.json")
    model = ms.load(tmp_path / "model.json")
    with pytest.raises(ms.MstateError, match="'who' repeats"):
        model.standardize(data, 1)
    assert model.standardize(data.drop_duplicates("who"), 1).n == len(HISTORIES)


@pytest.mark.filterwarnings("ignore:The intensity of")
def test_a_stay_says_when_it_starts_if_that_matters():
    data = visits(*HISTORIES)
    assert "s" not in fit(data).sojourn()
    assert fit(data, cuts={"ill -> dead": 1.5}).sojourn(s=2)["s"].tolist() == [2, 2]
