"""What a calculator holds and refuses. Its arithmetic is tested in ``browser``."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mstate_py as ms
from mstate_py.publish.calculator.inputs import Observed, _in_steps
from tests.support import EBMT, EBMT_FORMULA, ebmt_wide

MGUS = ms.datasets.load("mgus2").dropna(subset=["hgb"])
MGUS["era"] = (MGUS["dxyr"] > 1984) + 1


@pytest.fixture
def page(tmp_path):
    def write(model, **options):
        ms.calculator(model, tmp_path / "page.html", **options)
        return (tmp_path / "page.html").read_text(encoding="utf-8")

    return write


@pytest.fixture
def loaded(tmp_path):
    def load(model, min_events=10):
        ms.save(model, tmp_path / "model", min_events=min_events)
        return ms.load(tmp_path / "model")

    return load


def cox(terms, data=MGUS):
    return ms.coxph(f"Surv(futime, death) ~ {terms}", data)


def ebmt_long():
    time, status = [None, "prtime", "rfstime"], [None, "prstat", "rfsstat"]
    return ms.msprep(time, status, ebmt_wide(), EBMT, keep=EBMT_FORMULA.split(" + "))


def ebmt(**options):
    return ms.mscox(EBMT_FORMULA, ebmt_long(), **options)


def limits(html):
    return tuple(map(float, re.search(r'min="(.*?)" max="(.*?)" step="(.*?)"', html).groups()))


def options(html, field=0):
    select = re.search(rf'<select id="A-{field}".*?</select>', html, re.S)[0]
    return re.findall(r'<option value="\d+">(.*?)<', select)


@pytest.mark.parametrize("errors", [{}, {"cluster": "id"}])
def test_the_ebmt_page_is_small_and_holds_only_what_the_published_file_does(errors, page, loaded):
    model = ebmt(proportional=[[2, 3]], **errors)
    html = page(model)
    assert len(html.encode()) < 500_000
    assert html == page(loaded(model))
    numbers = json.loads(re.search(r'application/json">(.*?)</script>', html)[1])
    assert numbers["model"]["isRobust"] == bool(errors)
    assert not re.search(r"https?:|\bsrc=|@import|url\(", html)


def test_a_range_comes_from_the_fit_the_data_or_the_author(page, loaded):
    fit, in_log = cox("hgb"), cox("log(hgb)")
    low, high, step = limits(page(fit))
    assert step == 0.1
    assert (MGUS["hgb"] <= low).sum() >= 10 and (MGUS["hgb"] >= high).sum() >= 10
    assert MGUS["hgb"].between(low, high).mean() > 0.97
    for model in (in_log, loaded(fit)):
        assert limits(page(model, data=MGUS)) == (low, high, step)
        assert limits(page(model, ranges={"hgb": (9, 15, 0.5)})) == (9, 15, 0.5)
        with pytest.raises(ms.MstateError, match="does not know which values of 'hgb'.*data="):
            page(model)
    with pytest.raises(ms.MstateError, match=f"only narrow 'hgb'.* from {low:g} to {high:g}"):
        page(fit, ranges={"hgb": (MGUS["hgb"].min(), 15)})
    with pytest.raises(ms.MstateError, match="no prediction where 'hgb' is -2, -1, 0"):
        page(in_log, ranges={"hgb": (-2, 15, 1)})


def test_a_range_counts_patients_and_only_those_fitted(page):
    expected = limits(page(cox("hgb")))
    split = ms.survsplit("Surv(futime, death) ~ hgb + id", MGUS, list(range(3, 60, 3)))
    split = split.rename(columns={"id": "who"})
    fit = ms.coxph("Surv(tstart, futime, death) ~ log(hgb)", split, cluster="who", robust=False)
    assert limits(page(fit, data=split))[:2] == expected[:2]
    partly = MGUS.assign(sex=MGUS["sex"].where(MGUS["hgb"] < 15))
    for data in (partly, partly[::-1]):
        assert limits(page(cox("log(hgb) + sex", partly), data=data))[1] < 15


@given(st.integers(0, 999), st.integers(60, 400), st.integers(-3, 4), st.integers(1, 12))
def test_ten_patients_reach_each_end_and_none_is_shown(seed, n, power, rows):
    values = np.random.default_rng(seed).lognormal(size=n) * 10.0**power
    observed = Observed(np.arange(n).repeat(rows), values.repeat(rows))
    low, *_, high = _in_steps("x", observed, None, 10).values
    assert (values < low).sum() >= 10 and (values > high).sum() >= 10


def test_levels_are_those_fitted_and_can_be_narrowed_and_labelled(page):
    assert options(page(cox("era"))) == ["1", "2"]
    assert options(page(cox("factor(era)"))) == options(page(cox("strata(era)"))) == ["1", "2"]
    assert options(page(cox("era"), levels={"era": {2: "Late", 1: "Early"}})) == ["Late", "Early"]
    assert options(page(cox("sex"), levels={"sex": ["M"]})) == ["M"]
    declared = MGUS.assign(sex=MGUS["sex"].astype("category").cat.add_categories("Secret"))
    html = page(cox("sex", declared))
    assert options(html) == ["F", "M"] and "Secret" not in html


def test_scores_have_round_counts_and_none_rests_on_few_patients(page):
    fit = cox("age", MGUS[::2])
    with pytest.warns(ms.MstateWarning, match="Fewer than 10"):
        scores = ms.validate(fit, MGUS[1::2], times=[13, 60], s=12)
    with pytest.warns(ms.MstateWarning, match="leaves out 1 of the validation's 2"):
        html = page(fit, validation=scores, time_unit="months")
    auc = scores.table.query("measure == 'auc' and time == 60").iloc[0]
    assert f"<b>{auc.estimate:.2f}</b> <small>{auc.lower:.2f} to {auc.upper:.2f}" in html
    assert re.search(r"about \d+0 patients, \d+0 events", html)
    assert "event at 60 months" in html and "event at 13 months" not in html


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda: ebmt(clock="reset"), "not Markov"),
        (lambda: ms.crr("Surv(futime, death) ~ sex", MGUS, tf={"sex": "t"}), "over time"),
        (lambda: ms.landmark_model("age", ebmt_long(), [0, 0.5], 2), "landmark"),
        (lambda: ms.coxph("Surv(Tstart, Tstop, status) ~ strata(trans)", ebmt_long()), "several"),
        (lambda: cox("I(age > 95)"), "fewer than min_events=10"),
        (lambda: ms.survfit("Surv(futime, death) ~ 1", MGUS), "model"),
    ],
)
@pytest.mark.filterwarnings("ignore::mstate_py.MstateWarning")
def test_a_model_that_cannot_be_served_is_refused(model, reason, page, tmp_path):
    with pytest.raises(ms.MstateError, match=reason):
        page(model())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"labels": {"Age": "Age"}}, "Did you mean 'age'"),
        ({"states": {"dead": "Dead"}}, "states= names 'dead'"),
        ({"ranges": {"sex": (0, 1)}}, "takes levels="),
        ({"ranges": {"age": (70, 60)}}, "rising order"),
        ({"ranges": {"age": (60, 70, 1e-5)}}, "another step"),
        ({"levels": {"sex": ["X"]}}, "no level 'X'"),
        ({"window": 12, "times": 12}, "either"),
        ({"times": [12, 420]}, "published follow-up ends"),
        ({"from_": "event"}, "must be among 'event-free'"),
    ],
)
def test_a_wrong_argument_is_named(given, message, page):
    with pytest.raises(ms.MstateError, match=message):
        page(cox("age + sex"), **given)


def test_a_large_move_from_pooling_is_named(page, loaded):
    fit = cox("1", MGUS[:60])
    with pytest.warns(ms.MstateWarning, match="Pooling moves") as caught:
        assert "short horizons and late times are rough" in page(fit)
    move, *rest = re.findall(r"(?:as|at|is|and) ([\d.]*\d)", str(caught[0].message))
    s, time, *said = map(float, rest)
    found = [x.predict({"a": 0}, time, s, to="event")["probability"][0] for x in (fit, loaded(fit))]
    assert abs(found[0] - found[1]) == pytest.approx(float(move), abs=0.002)
    assert abs(said[0] - said[1]) == pytest.approx(float(move), abs=0.002)


def test_only_the_models_own_scores_are_shown(page, loaded):
    fit = cox("ns(age, 2) + sex")
    scores = ms.validate(fit, MGUS, 60, measures="auc")
    html = page(loaded(fit), data=MGUS, validation=scores)
    assert "Scored on about 1,370 patients, not cross-validated" in html
    for other, what in [
        (cox("age"), "covariates"),
        (cox("age + sex"), "coefficients"),
        (ebmt(), "states"),
    ]:
        with pytest.raises(ms.MstateError, match=f"a model with other {what}"):
            page(other, validation=scores)
    of_table = ms.validate(
        scores.predictions, MGUS, 60, response="Surv(futime, death)", measures="auc"
    )
    assert "from given predictions" in page(cox("age"), validation=of_table)
    with pytest.raises(ms.MstateError, match="but the model has 'Tx'"):
        page(ebmt(), validation=of_table)
