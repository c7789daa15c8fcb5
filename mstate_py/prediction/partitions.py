"""Prediction for a Dask DataFrame, a partition at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..compute.parallel import as_worker
from ..core.errors import MstateError, did_you_mean
from .answers import Answers
from .estimates import Estimates
from .questions import Questions


@dataclass(frozen=True)
class _Plan:
    """All that a partition needs. ``predict`` is a method of the model, and carries it along."""

    predict: Callable[..., Any]
    request: tuple[Any, Any, Any]
    options: dict[str, Any]
    integrate: bool
    entropy: int
    empty: pd.DataFrame


def by_partition(
    predict: Callable[..., Any],
    patients: Any,
    request: tuple[Any, Any, Any],
    options: dict[str, Any],
    answers: Answers,
) -> Any:
    """Return the predictions as a Dask DataFrame that is not yet computed."""
    import dask

    if options.get("path") is not None:
        raise MstateError("path= needs all of a patient's rows together, so not a Dask DataFrame.")
    if any(
        isinstance(value, pd.Series) or dask.is_dask_collection(value)
        for value in (*request, *options.values())
    ):
        raise MstateError("With a Dask DataFrame, give per-patient values by their column's name.")
    name = options.get("id", "id" if "id" in patients.columns else None)
    if name is not None and not (isinstance(name, str) and name in patients.columns):
        raise MstateError(f"id must name a column. {did_you_mean(name, patients.columns)}")
    empty = _empty_table(
        answers, patients._meta.index if name is None else pd.Index(patients._meta[name])
    )
    plan = _Plan(
        predict=predict,
        request=request,
        options={**options, "id": name},
        integrate=answers.target.integrate,
        entropy=answers.entropy,
        empty=empty,
    )
    # As one delayed value, the model goes to each worker once.
    shared = dask.delayed(plan, traverse=False)
    return patients.map_partitions(_predict_partition, shared, meta=empty, clear_divisions=True)


def _predict_partition(
    patients: pd.DataFrame, plan: _Plan, partition_info: Any = None
) -> pd.DataFrame:
    if not len(patients):
        return plan.empty
    seed = np.random.SeedSequence(plan.entropy, spawn_key=(partition_info["number"],))
    own = {"seed": seed, "id": plan.options["id"] or patients.index.to_numpy()}
    with as_worker():
        table = plan.predict(patients, plan.request, plan.options | own, plan.integrate)
    return table.to_frame().astype({"subject": plan.empty["subject"].dtype})


def _empty_table(answers: Answers, labels: pd.Index) -> pd.DataFrame:
    """Return the columns of ``Answers.each`` without rows."""
    codes, numbers = np.zeros(0, dtype=np.int64), np.zeros((0, 1, len(answers.outcomes)))
    asked = Questions(
        patient=codes,
        state=codes,
        s=codes * 1.0,
        entered=codes * 1.0,
        times=np.zeros((0, 1)),
        wanted=np.zeros((0, 1), bool),
    )
    found = Estimates(numbers, monte_carlo=None if answers.rates.structure.is_markov else numbers)
    return answers.table(
        "subject", labels[:0], asked, found.columns(answers.name, 0.95, "none", 1.0)
    ).to_frame()
