"""Laws on probabilities and predictions."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

import mstate_py as ms

from .answers import Cell, flatten
from .cases import cases, for_each, fullest_case
from .entries import Curves, Estimator, Model
from .table import entries

MEASURES = ("probability", "time_in_state")


@for_each(cases(Model, "company"))
def test_a_patient_has_the_same_prediction_in_any_company(case):
    study, patient = case.study, case.study.patients[1:2]
    strangers = study.patients.assign(id=["u", "v", "w"], x=[1.4, 0.2, -1.2])
    crowd = case.fit.predict(pd.concat([strangers, patient], ignore_index=True), **study.question)
    alone = flatten({"predict": case.fit.predict(patient, **study.question)}, study)
    for company in (case.answer, flatten({"predict": crowd}, study)):
        found = case.differences(["company"], {cell: company[cell] for cell in alone}, alone)
        assert not found, found


@for_each(case for case in map(fullest_case, entries(Model)) if "s" in case.study.question)
def test_each_patients_own_time_is_matched_by_index(case):
    study = case.study
    times = pd.Series([study.times[-1], study.times[-2], study.times[-2]])
    in_order, reversed_ = (
        flatten({"own": case.fit.predict(study.patients, **study.question | {"times": own})}, study)
        for own in (times, times[::-1])
    )
    found = case.differences(["index"], reversed_, in_order)
    assert not found, found


@for_each(cases(Model, "saved"))
def test_a_saved_model_predicts_the_same(case, tmp_path):
    is_refitted = "B" in case.study.question and isinstance(case.fit, ms.MsCox)
    refits = {"B": case.study.question["B"]} if is_refitted else {}
    ms.save(case.fit, tmp_path / "model", **refits)
    loaded = flatten(case.entry.ask(ms.load(tmp_path / "model"), case.study), case.study)
    found = case.differences(["saved"], loaded, case.answer)
    assert not found, found


@for_each(case for case in cases(Estimator, "itself", under=["pointwise"]) if case.entry.itself)
def test_nothing_differs_from_itself(case):
    differences = np.asarray(case.entry.itself(case.fit, case.study), dtype=float)
    assert differences.size
    np.testing.assert_array_equal(differences, 0)


@for_each(cases(Curves, "sum"))
def test_probabilities_sum_to_one_and_times_to_the_time_that_passed(case):
    totals, expected = defaultdict(float), {}
    for cell, value in case.answer.items():
        if cell.column in MEASURES:
            row = {key: label for key, label in cell.row if key != "state"}
            total = cell._replace(row=tuple(row.items()))
            totals[total] += value
            expected[total] = 1 if cell.column == "probability" else row["time"] - row.get("s", 0)
    found = case.differences(["sum"], totals, expected)
    assert not found, found


@for_each(
    cases(
        Curves,
        "proportions",
        under=["breslow", "product", "on_time", "factor", "from_start", "pointwise"],
    )
)
def test_without_censoring_and_covariates_estimates_are_plain_proportions(case):
    study = replace(case.study, censored=False, terms="1")
    answer, expected = case.answer_to(study), {}
    for cell in answer:
        if cell.column == "probability" and dict(cell.row).get("from") not in (
            "ill",
            "dead",
            "cured",
        ):
            expected[cell], error = proportion(study, cell)
            if cell._replace(column="se") in answer:
                expected[cell._replace(column="se")] = error
    found = case.differences(["proportions"], {cell: answer[cell] for cell in expected}, expected)
    assert not found, found


def proportion(study, cell: Cell) -> tuple[float, float]:
    """Count the share of subjects that a row is about, and give its binomial or robust error."""
    row, stays = dict(cell.row), study.stays
    subjects = stays.drop_duplicates("id")
    if "subset" in study.fit_options:
        subjects = subjects[subjects["chosen"]]
    if row.get("group") in ("no", "yes"):
        subjects = subjects[subjects["z"] == row["group"]]
    moves = stays[(stays["stop"] <= row["time"]) & (stays["to"] != "censored")]
    moves = moves.drop_duplicates("id", keep="first" if study.first_event else "last")
    entered = dict(zip(moves["id"], moves["to"], strict=True))
    meant = {"event-free": ["well"], "(s0)": ["well"], "event": ["ill", "dead"]}
    states = meant.get(row["state"], [row["state"]])
    is_in = np.array([entered.get(subject, "well") in states for subject in subjects["id"]])

    weights = np.asarray(subjects.get(study.fit_options.get("weights"), np.ones(len(subjects))))
    share = np.average(is_in, weights=weights)
    if not study.is_robust:
        return share, np.sqrt(share * (1 - share) / weights.sum())
    clusters = subjects[study.fit_options.get("cluster", "id")]
    return share, np.linalg.norm(np.bincount(clusters, weights * (is_in - share))) / weights.sum()
