"""Pseudo-values and regression on them: against R, by brute force, and without censoring."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mstate_py as ms
from mstate_py.curves import pseudo as module
from tests.support import close, reference, small_long, small_wide


@cache
def mgus(untied=False):
    wide = ms.datasets.load("mgus2")
    time = np.where(wide["pstat"] == 1, wide["ptime"], wide["futime"]) + untied * wide["id"] / 2000
    to = np.where(wide["pstat"] == 1, 2, 3 * wide["death"])
    tmat = ms.trans_comprisk(2, ["MGUS", "PCM", "death"])
    return ms.from_stays(wide.assign(start=0, stop=time, to=to), tmat, keep=["age", "sex", "hgb"])


@cache
def prothr():
    return ms.datasets.load("prothr").query("Tstop > Tstart")


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("infinitesimal", {}),
        ("time_in_state", {"measure": "time_in_state"}),
        ("jackknife_untied", {"method": "jackknife"}),
    ],
)
def test_pseudo_values_are_rs(column, options):
    expected = reference("validation/pseudo_death_at120")
    found = ms.pseudo(mgus("untied" in column), 120, **options).query("state == 'death'")
    close(found.set_index("subject").loc[expected["id"], "value"], expected[column])


def test_the_regression_is_rs():
    expected = reference("validation/pseudo_regression_logit").set_index("term")
    fit = ms.pseudo_regression("age + sex", mgus(), "death", 120)
    close(fit.summary().loc[expected.index, ["coef", "se"]], expected)


@settings(max_examples=4)
@given(st.integers(0, 400), st.integers(0, 600), st.sampled_from(["probability", "time_in_state"]))
def test_the_exact_jackknife_leaves_out_each_subject_in_turn(first, s, measure):
    long = prothr()[prothr()["id"].isin(prothr()["id"].unique()[first : first + 25])]
    long = long.assign(**{name: np.ceil(long[name] / 20) * 20 for name in ("Tstart", "Tstop")})
    long = ms.from_stays(ms.to_stays(long), long.tmat, tie_shift=1)
    times = [s + 130, s + 500]

    def estimate(data):
        fit = ms.lmaj(data, s, [1, 2])
        if measure == "time_in_state":
            return np.transpose([np.ravel(ms.elos(fit, time)) for time in times]).ravel()
        return fit.summary(times).sort_values(["to", "time"])["probability"].to_numpy()

    found = ms.pseudo(long, times, s, measure=measure, method="jackknife")
    n, whole = found["subject"].nunique(), estimate(long)
    for subject, own in found.groupby("subject"):
        expected = n * whole - (n - 1) * estimate(long[long["id"] != subject])
        close(own["value"], expected, atol=1e-7)


@pytest.mark.parametrize("method", ["infinitesimal", "jackknife"])
def test_without_censoring_they_are_the_outcomes(method):
    ill = ms.pseudo(small_long(), 5, 1.5, method=method).query("state == 'illness'")
    close(ill.set_index("subject")["value"][small_wide()["id"]], [1, 0, 1, 0, 1, 0])
    spent = ms.pseudo(small_long(), 5, 1.5, None, "time_in_state", method)
    spent = spent.query("state == 'illness'").set_index("subject")["value"]
    close(spent[small_wide()["id"]], [3, 0, 3.5, 0, 1, 0])


@pytest.mark.parametrize(
    ("link", "function"),
    [
        ("identity", lambda p: p),
        ("log", np.log),
        ("logit", lambda p: np.log(p / (1 - p))),
        ("cloglog", lambda p: np.log(-np.log(1 - p))),
    ],
)
def test_one_factor_or_several_times_give_the_means_on_the_scale_of_the_link(link, function):
    asked = {"s": 500, "from_": "Low", "measure": "time_in_state"}
    values = ms.pseudo(prothr(), [1000, 1500], **asked).query("state != 'Death'")
    values = values.groupby(["time", "subject"])["value"].sum()
    spans = np.array([500, 1000]) if link in ("logit", "cloglog") else np.ones(2)
    treat = prothr().drop_duplicates("id").set_index("id")["treat"]
    means = function(values[1500].groupby(treat, observed=True).mean() / spans[1])
    fit = ms.pseudo_regression("treat", prothr(), [1, 2], 1500, link, **asked)
    close(fit.coef.cumsum(), means)
    fit = ms.pseudo_regression("1", prothr(), [1, 2], [1000, 1500], link, **asked)
    close(fit.coef.cumsum(), function(values.groupby("time").mean() / spans))


def test_the_errors_at_several_times_allow_for_the_subject():
    values = ms.pseudo(mgus(), [60, 120]).query("state == 'PCM'")["value"].to_numpy()
    change = np.diff(values.reshape(-1, 2)).ravel()
    fit = ms.pseudo_regression("1", mgus(), "PCM", [60, 120], "identity")
    close(fit.se["time=120"], change.std() / np.sqrt(len(change)))


def test_covariates_are_those_of_the_landmark_and_missing_ones_are_counted():
    changes = {"id": mgus()["id"].unique(), "at": 30, "age": 0}
    later = ms.tmerge(mgus(), changes, "id", age="tdc(at, age)")
    one, other = (ms.pseudo_regression("age + hgb", data, 3, 120, s=24) for data in (mgus(), later))
    close(one.coef, other.coef)
    assert "rows with missing values" in repr(one)


def test_late_entry_is_named_and_left_out():
    long = small_long()
    late = long.assign(Tstart=long["Tstart"].mask(long["id"] == "p09", 2))
    with pytest.warns(ms.MstateWarning, match="starts after s=0 for .*p09"):
        found = ms.pseudo(late, 5)
    close(found["value"], ms.pseudo(long[long["id"] != "p09"], 5)["value"])


def test_an_infinite_estimate_is_named():
    long = mgus().assign(early=mgus()["id"].isin(mgus().query("status == 1 & Tstop < 3")["id"]))
    with pytest.warns(ms.MstateWarning, match="runs to infinity"):
        ms.pseudo_regression("early", long.query("id < 400"), ["PCM", "death"], 4)


def test_the_exact_jackknife_has_a_limit(monkeypatch):
    monkeypatch.setattr(module, "MOST_UPDATES", 1000)
    with pytest.raises(ms.MstateError, match="Use method='infinitesimal'"):
        ms.pseudo(mgus(), 120, method="jackknife")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": 500}, "Follow-up ends at 424"),
        ({"times": 10, "s": 10}, "must lie after s=10"),
        ({"times": 0.5}, "same for every subject"),
        ({"formula": "sex - 1"}, "always has an intercept"),
        ({"formula": "age + I(2 * age)"}, r"I\(2 \* age\) is constant"),
        ({"formula": "strata(sex)"}, "does not take strata"),
        ({"cluster": "trans"}, "cluster changes over time"),
    ],
)
def test_what_cannot_be_estimated_is_refused(change, message):
    long = mgus().assign(status=mgus()["status"].mask(mgus()["Tstop"] > 400, 0))
    with pytest.raises(ms.MstateError, match=message):
        ms.pseudo_regression(**{"formula": "age", "long": long, "to": 3, "times": 120} | change)
