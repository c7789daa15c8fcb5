"""Prediction for a Dask DataFrame, a partition at a time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..compute.parallel import as_worker
from ..core.errors import MstateError, did_you_mean
from .answers import Answers
from .estimates import Estimates
from .questions import Questions
from .rates import Rates, Uncertainty
from .request import DaskFrame, Request


@dataclass(frozen=True)
class _Plan:
    """All that a partition needs."""

    rates: Rates
    uncertainty: Uncertainty
    request: Request
    empty: pd.DataFrame


def by_partition(answers: Answers, patients: DaskFrame) -> DaskFrame:
    """Return the predictions as a Dask DataFrame that is not yet computed."""
    import dask
    from dask.dataframe import from_delayed
    from dask.dataframe.utils import make_meta

    request, like = answers.request, make_meta(patients)
    if request.path is not None:
        raise MstateError("path= needs all of a patient's rows together, so not a Dask DataFrame.")
    if any(isinstance(v, pd.Series) or dask.is_dask_collection(v) for v in vars(request).values()):
        raise MstateError("With a Dask DataFrame, give per-patient values by their column's name.")
    name = "id" if request.id is None and "id" in like.columns else request.id
    if name is not None and not (isinstance(name, str) and name in like.columns):
        raise MstateError(f"id must name a column. {did_you_mean(name, like.columns)}")
    empty = _empty_table(answers, like.index if name is None else pd.Index(like[name]))
    request = replace(request, id=name, seed=answers.entropy)
    # As one delayed value, the model goes to each worker once.
    plan = dask.delayed(_Plan(answers.rates, answers.errors, request, empty), traverse=False)
    parts = [dask.delayed(_predict_partition)(part, plan) for part in patients.to_delayed()]
    return from_delayed(parts, meta=empty, verify_meta=False)


def _predict_partition(patients: pd.DataFrame, plan: _Plan) -> pd.DataFrame:
    if not len(patients):
        return plan.empty
    request = replace(plan.request, id=plan.request.id or patients.index.to_numpy())
    answers = Answers(plan.rates, lambda: plan.uncertainty, request)
    with as_worker():
        table = answers.each(*answers.read(patients))
    answers.finish()
    return table.to_frame().astype({"subject": plan.empty["subject"].dtype})


def _empty_table(answers: Answers, labels: pd.Index) -> pd.DataFrame:
    """Return the columns of ``Answers.each`` without rows."""
    codes, numbers = np.zeros(0, dtype=np.int64), np.zeros((0, 1, len(answers.outcomes)))
    asked = Questions(
        patient=codes,
        state=codes,
        s=np.zeros(0),
        entered=np.zeros(0),
        times=np.zeros((0, 1)),
        wanted=np.zeros((0, 1), bool),
    )
    found = Estimates(
        numbers, None, None, None if answers.rates.structure.is_markov else numbers[None], numbers
    )
    return answers.table(
        "subject",
        labels[:0],
        asked,
        found.columns(answers.request.measure, 0.95, "none", answers.request.band, 1.0),
    ).to_frame()
