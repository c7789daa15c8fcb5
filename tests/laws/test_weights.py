"""Laws on weights, clusters and robust errors.

All take Breslow's ties. Efron's method, as in R, counts the rows that are tied and gives them
their mean weight, so that a weight is not the same as copies.
"""

from dataclasses import replace

import numpy as np

from . import changes
from .cases import cases, for_each
from .entries import Estimator
from .options import fitted

SIZES = ("n", "at_risk", "events", "pyears", "naive_se")
# A band follows from the errors, and is slow to find.
PLAIN = ("breslow", "pointwise")
ESTIMATES = ("coef", "probability", "time_in_state", "estimate", "hazard")
STEP = 1e-5


@for_each(cases(Estimator, "counts", needs=["counts"], under=PLAIN))
def test_a_count_is_so_many_copies(case):
    options = {k: v for k, v in case.study.fit_options.items() if k not in ("weights", "robust")}
    copied = replace(changes.copies(case.study, case.study.stays["count"]), fit_options=options)
    found = case.differences(["counts"], case.answer, case.answer_to(copied))
    assert not found, found


@for_each(cases(Estimator, "scale", needs=["sampling", "whole_sampling"], under=PLAIN))
def test_the_scale_of_sampling_weights_is_nothing(case):
    scaled = case.answer_to(changes.reweigh(case.study, 3.7))
    found = case.differences(["scale"], scaled, case.answer, SIZES)
    assert not found, found


@for_each(cases(Estimator, "copies", needs=["centres"], under=[*PLAIN, "unweighted", "sampling"]))
def test_a_cluster_of_copies_has_the_robust_errors_of_its_subject(case):
    subjects = case.study.stays["id"]
    clustered = replace(case.study, changed_stays=case.study.stays.assign(centre=subjects))
    options = {k: v for k, v in case.study.fit_options.items() if k != "cluster"}
    original = fitted(robust=True)(replace(case.study, fit_options=options))
    copied = case.answer_to(changes.copies(clustered, 2))
    found = case.differences(["copies"], copied, case.answer_to(original), SIZES)
    assert not found, found


@for_each(cases(Estimator, "influence", needs=["centres", "sampling"], under=PLAIN))
def test_a_robust_error_sums_the_squared_derivatives_by_each_clusters_weight(case):
    """There are three clusters, one of which is a single subject."""
    centre = case.study.stays["centre"].replace({2: 0, 3: 1})
    study = replace(case.study, changed_stays=case.study.stays.assign(centre=centre))
    unmoved = case.answer_to(study)
    moved = [
        case.answer_to(changes.reweigh(study, 1 + STEP * (centre == each)))
        for each in centre.unique()
    ]
    numerical = {
        error: np.linalg.norm([answer[cell] - estimate for answer in moved]) / STEP
        for cell, estimate in unmoved.items()
        if cell.column in ESTIMATES and (error := cell._replace(column="se")) in unmoved
    }
    reported = {cell: unmoved[cell] for cell in numerical}
    found = case.differences(["influence"], reported, numerical, rtol=2e-4)
    assert not found, found


@for_each(
    case
    for case in cases(Estimator, "influence", ["sampling"], ["breslow", "independent", "complete"])
    if case.entry.name in ("coxph", "mscox")
)
def test_dfbeta_is_the_derivative_by_one_subjects_weight(case):
    study, subject = case.study, 10
    moved = case.entry.fit(changes.reweigh(study, 1 + STEP * (study.stays["id"] == subject)))
    dfbeta = case.fit.residuals("dfbeta", collapse=study.data["id"]).loc[subject]
    derivative = (moved.coef - case.fit.coef).dropna() / STEP
    np.testing.assert_allclose(dfbeta[derivative.index], derivative, rtol=1e-3, atol=1e-5)
