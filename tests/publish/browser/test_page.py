"""The calculator in a real browser, beside the pooled model's own predictions."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import EBMT, EBMT_FORMULA, ebmt_wide

SPLINE = "ns(age, df=3)"
NOW = "Time since the start (time units)"
ENTER = """(cases) => cases.map((values) => {
    for (const [label, value] of Object.entries(values)) {
        const labels = [...document.querySelectorAll("#A label")];
        const field = labels.find((each) => each.textContent === label).control;
        const option = [...(field.options ?? [])].find((each) => each.textContent === value);
        field.value = option ? option.value : value;
    }
    document.querySelector("#A-state").dispatchEvent(new Event("input", { bubbles: true }));
    return [...document.querySelectorAll("#estimates td")].map((cell) => cell.textContent);
})"""


@cache
def mgus():
    wide = ms.datasets.load("mgus2").dropna(subset=["hgb", "creat", "mspike"])
    wide["ptime"] = wide["ptime"] - 0.5 * wide["pstat"]
    return wide.assign(
        era=(wide["dxyr"] > 1984) + 1,
        anaemic=wide["hgb"] < 12,
        first=np.where(wide["pstat"] == 1, 1, 2 * wide["death"]),
    )


@cache
def mgus_long():
    tmat = ms.trans_illdeath(["MGUS", "PCM", "Dead"])
    keep = ["age", "sex", "hgb", "creat", "era", "anaemic"]
    return ms.msprep([None, "ptime", "futime"], [None, "pstat", "death"], mgus(), tmat, keep=keep)


@cache
def ebmt():
    time, status = [None, "prtime", "rfstime"], [None, "prstat", "rfsstat"]
    long = ms.msprep(time, status, ebmt_wide(), EBMT, keep=EBMT_FORMULA.split(" + "))
    return ms.mscox(EBMT_FORMULA, long, proportional=[[2, 3]])


def published(model, folder):
    ms.save(model, folder / "model", min_events=10)
    return ms.load(folder / "model")


def random_patients(model, n):
    rng, structure = np.random.default_rng(n), model.inner.rates.structure
    patients = pd.DataFrame(
        {
            "age": rng.integers(40, 91, n),
            "sex": rng.choice(["F", "M"], n),
            "hgb": rng.integers(90, 165, n) / 10,
            "creat": rng.integers(7, 30, n) / 10,
            "era": rng.choice([1, 2], n),
            "anaemic": rng.choice([False, True], n),
        }
    )[structure.covariates]
    if structure.cause is None:
        patients["Current state"] = rng.choice(model.tmat.states[:-1], n)
        landmarks = np.where(rng.random(n) < 0.5, rng.integers(0, 60, n), rng.uniform(0, 60, n))
        patients[NOW] = np.append(0, landmarks[1:].round(2))
    return patients


def shown_and_predicted(model, n, visit, folder, sums=None):
    """Return what the page shows for random patients, and the same in percent from predict."""
    window = [6, 24, 90]
    ms.calculator(model, folder / "page.html", data=mgus(), window=window, sums=sums)
    patients, question = random_patients(model, n), {"times": window}
    typed = patients.astype(str).replace({"True": "Yes", "False": "No"}).to_dict("records")
    cells = visit(folder / "page.html").evaluate(ENTER, typed)
    cells = ["0 0 0" if cell == "–" else cell for own in cells for cell in own]
    shown = [cell.replace("%", "").replace("–", " ").split() for cell in cells]
    if "Current state" in patients:
        question = {"window": window, "s": NOW, "from_": "Current state"}
    to = {state: state for state in model.tmat.states} | (sums or {})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*more than (one|1)", ms.MstateWarning)
        table = published(model, folder).predict(patients, to=to, **question)
    return np.array(shown, dtype=float), 100 * table[["probability", "lower", "upper"]].to_numpy()


def test_fifty_patients_under_a_spline_and_an_interaction(visit, tmp_path):
    model = ms.mscox(f"{SPLINE} + sex * hgb", mgus_long())
    shown, predicted = shown_and_predicted(model, 50, visit, tmp_path, {"Alive": ["MGUS", "PCM"]})
    assert shown.shape == (50 * 4 * 3, 3)
    np.testing.assert_allclose(shown, predicted, rtol=0, atol=0.05 + 1e-8)


MODELS = {
    "shared baseline and strata": lambda: ms.mscox(
        "age + strata(era)", mgus_long(), proportional=[[2, 3]], common={"anaemic": [2, 3]}
    ),
    "robust": lambda: ms.mscox(
        "age + strata(sex)", mgus_long(), proportional=[[2, 3]], cluster="id"
    ),
    "strata of one transition": lambda: ms.mscox("age", mgus_long(), only={2: "strata(sex)"}),
    "capped": lambda: ms.mscox("sex + offset(3 * (hgb < 12) * (age > 60) * era)", mgus_long()),
    "no covariates": lambda: ms.mscox("1", mgus_long()),
    "coxph": lambda: ms.coxph(
        "Surv(futime, death) ~ poly(age, 2) + I(log(creat) / hgb) + factor(era) + offset(age / 50)",
        mgus(),
    ),
    "crr": lambda: ms.crr("Surv(ptime, first) ~ age * sex", mgus(), cause=1),
    "cif_regression": lambda: ms.cif_regression("Surv(ptime, first) ~ sex", mgus(), 1),
}


@pytest.mark.parametrize("name", MODELS)
def test_other_cox_models(name, visit, tmp_path):
    shown, predicted = shown_and_predicted(MODELS[name](), 8, visit, tmp_path)
    np.testing.assert_allclose(shown, predicted, rtol=0, atol=0.05 + 1e-8)


def visits():
    """The state of each patient every second year, until death."""
    seen = mgus().merge(pd.DataFrame({"month": np.arange(0, 240, 24)}), how="cross")
    seen = seen[seen["month"] < seen["futime"] + 24 * seen["death"]]
    is_ill = (seen["pstat"] == 1) & (seen["ptime"] <= seen["month"])
    return seen.assign(state=np.where(seen["month"] >= seen["futime"], 3, 1 + is_ill))


@pytest.mark.parametrize("kind", ["weibull", "spline", "panel"])
def test_smooth_models_to_the_accuracy_of_their_grid(kind, visit, tmp_path):
    if kind == "panel":
        columns = {"id": "id", "time": "month", "state": "state"}
        model = ms.mspanel("sex", visits(), mgus_long().tmat, **columns, cuts=[96])
    else:
        model = ms.msparam("age + sex", mgus_long(), baseline=kind)
    shown, predicted = shown_and_predicted(model, 6, visit, tmp_path)
    np.testing.assert_allclose(shown, predicted, rtol=0, atol=0.05 + 0.01)


def test_a_state_that_cannot_be_reached_has_a_dash_and_the_last_is_grey(visit, tmp_path):
    ms.calculator(ms.mscox("1", mgus_long()), tmp_path / "page.html", window=12)
    page = visit(tmp_path / "page.html")
    cells = page.evaluate(ENTER, [{"Current state": "PCM"}])[0]
    assert [cell == "–" for cell in cells] == [True, False, False]
    assert page.locator("#legend rect").last.get_attribute("fill") == "#555555"


def test_text_stays_text(visit, tmp_path):
    tag, end = "<img src=x onerror=alert(1)>", "</script><!--<h4>{{ 7 * 7 }}"
    wide = mgus().assign(sex=np.where(mgus()["sex"] == "F", tag, end))
    fit = ms.coxph("Surv(futime, death) ~ sex", wide)
    words = dict.fromkeys(["title", "intended_use", "time_unit", "start"], end + tag)
    ms.calculator(
        fit,
        tmp_path / "page.html",
        labels={"sex": tag},
        units={"sex": end},
        states={"event": tag},
        sums={end: ["event"]},
        validation=ms.validate(fit, wide, times=60, to={end: "event"}),
        **words,
    )
    page = visit(tmp_path / "page.html")
    assert page.locator("#A-0 option").all_text_contents() == ["Choose…", end, tag]
    page.select_option("#A-0", label=end)
    assert page.locator("#estimates tbody th").all_text_contents() == ["event-free", tag, end]
    assert page.title() == page.inner_text("h1") == page.inner_text("header p") == end + tag
    assert end in page.inner_text("#scores") and tag in page.text_content("#A-chart svg")
    assert (page.locator("img, h4").count(), page.locator("script").count()) == (0, 2)


def test_the_policy_forbids_the_network(tab, tmp_path):
    ms.calculator(ebmt(), tmp_path / "page.html")
    page = tab[0]
    page.goto((tmp_path / "page.html").as_uri())
    refused = page.evaluate(
        """() => new Promise((done) => {
            addEventListener("securitypolicyviolation", (event) => done(event.effectiveDirective));
            fetch("data:,").then(() => done("allowed"), () => {});
        })"""
    )
    assert refused == "connect-src"


def test_two_patients_by_keyboard_on_a_phone(visit, tmp_path):
    ms.calculator(ebmt(), tmp_path / "page.html", times=[1, 5], time_unit="years")
    page = visit(tmp_path / "page.html", width=360)
    assert page.inner_text("#status") == "Patient A: Fill in every field."
    for key in ["Tab", "ArrowDown"] * 4 + ["Tab", "Tab", "2", "Tab", "Enter", "ArrowDown"]:
        page.keyboard.press(key)
    patients = pd.DataFrame()
    for i, name in enumerate(EBMT_FORMULA.split(" + ")):
        patients[name] = page.locator(f".covariate[id$='-{i}'] :checked").all_text_contents()
    assert patients["dissub"].nunique() == 2
    table = published(ebmt(), tmp_path).predict(patients, times=5, s=2, to="RelDeath")
    expected = [
        text
        for p, low, high in 100 * table[["probability", "lower", "upper"]].to_numpy()
        for text in ("Already past", f"{p:.1f}% {low:.1f}–{high:.1f}")
    ]
    assert page.locator("#estimates tbody:last-child td").all_text_contents() == expected
    assert page.locator("polygon").count() == 6
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    unnamed = "fields => fields.filter((f) => !f.labels.length && !f.ariaLabel).length"
    assert page.locator("input, select").evaluate_all(unnamed) == 0


def test_no_number_is_shown_for_what_the_model_has_not_seen(visit, tmp_path):
    wide = mgus().query("sex == 'F' or era == 1")
    fit = ms.coxph("Surv(futime, death) ~ age + strata(sex, era)", wide)
    ms.calculator(fit, tmp_path / "page.html", ranges={"age": (50, 80)}, window=[12, 200])
    page = visit(tmp_path / "page.html")
    patient = {"age": "60", "sex": "M", "era": "1", NOW: "150"}
    assert page.evaluate(ENTER, [patient])[0][1::2] == ["Beyond follow-up"] * 2
    for change, said in [
        ({"age": "81"}, "Enter a number from 50 to 80."),
        ({"age": "60.5"}, "Round to the nearest 1."),
        ({"age": ""}, "Fill in every field."),
        ({"era": "2"}, "no prediction for this combination"),
        ({"era": "2", "sex": "F", NOW: "250"}, "were followed from 0 to"),
    ]:
        assert page.evaluate(ENTER, [patient | change]) == [[]]
        assert said in page.inner_text("main") and not page.is_visible("#A-chart svg")
