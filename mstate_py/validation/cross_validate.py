"""Scoring a way of fitting, by refitting it to parts of the cohort."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..compute.parallel import run_tasks
from ..compute.seeds import Seed, entropy_of
from ..core.aliases import Data, Level, PerRow, States, Sums, Times
from ..core.arguments import public
from ..core.arrays import Floats, Ints
from ..core.errors import MstateError, collect_warnings, count, warn, whole_number
from ..core.intervals import critical_value
from ..core.tables import frame_with_rows
from ..models.cox.model import CoxModel
from ..prediction.predictor import Predictor
from ..states.graph import FIRST
from ..states.matrix import Trans, as_tmat
from ..states.msdata import with_tmat
from .cells import Predicted, Refit
from .cohort import Cohort
from .identity import Identity
from .landmark import Sampling
from .measures import read_measures
from .origins import origin_lines
from .questions import Question, read_questions
from .result import Validation, validation_of
from .sources import Asked, by_name, label_of
from .splits import Splits

Fit: TypeAlias = Callable[[pd.DataFrame], Predictor]
Risks: TypeAlias = list[dict[str, Floats]]
"""For each question, each model's predictions."""

_UNSEEN_LEVEL = re.compile(r"a level that the fitted data do not have\..*")
_OF_FOLDS = (
    "The errors take the predictions as given. They leave out how these would change with other "
    "training data or other folds, and so tend to be too small."
)
_OF_OPTIMISM = (
    "The errors are those of the apparent scores. They leave out the error of the correction and "
    "of the fit, and so tend to be too small. observed, expected and oe_ratio are not corrected."
)


@public
def cross_validate(
    fit: Fit | Mapping[str, Fit],
    data: Data,
    times: Times | None = None,
    s: Times = 0,
    from_: States = FIRST,
    *,
    folds: int | PerRow = 10,
    B: int | None = None,
    seed: Seed = None,
    window: Times | None = None,
    to: States | Sums | None = None,
    censoring: str | CoxModel | None = None,
    cluster: PerRow | None = None,
    weights: PerRow | None = None,
    robust: bool | None = None,
    measures: str | Iterable[str] | None = None,
    conf_int: float = 0.95,
    response: str | None = None,
    cencode: Level | None = None,
    id: PerRow | None = None,
    trans: Trans | None = None,
    extend: bool = False,
    M: int = 10_000,
    n_jobs: int | None = None,
    progress: bool = True,
    missing: str = "error",
) -> Validation:
    """Estimate how a model will score on new subjects. The other arguments are ``validate``'s.

    Each subject is predicted by a fit to the other folds, and all are then scored together. The
    errors allow for the subjects scored and for the estimated censoring. They leave out how the
    fits vary with the training data and with the folds, and so tend to be too small.

    Parameters
    ----------
    fit : function, or a dict of them
        From data to a model. It must use only the rows that it is given, and repeat every step
        that looked at the outcomes, such as the choice of covariates. Several
        are compared on the same folds.
    folds : number, column name or 'optimism'
        So many random folds of subjects; one fold for each value of a column, such as the centre;
        or the scores of the whole fit, less their optimism in ``B`` bootstrap samples (200).
    seed, n_jobs
        The result depends on the seed alone, not on the workers or the order of the rows.
    cluster : column name or values
        Random folds and bootstrap samples keep a cluster whole, and the errors allow for it.
    weights : column name or values
        They weight the scores; ``fit`` must apply them itself. A count is never split over folds.
    progress : bool
        Whether a bar appears, in a terminal or notebook, once the run has taken a second.

    Examples
    --------
    >>> mgus = ms.datasets.load("mgus2")
    >>> def fit(rows):
    ...     return ms.coxph("Surv(futime, death) ~ age + sex", rows)
    >>> scores = ms.cross_validate(fit, mgus, times=120, folds=5, seed=1, measures="auc")
    >>> scores.to_frame()[["measure", "estimate", "se"]].round(2)
      measure  estimate    se
    0     auc      0.77  0.01
    """
    fits, chosen, _ = by_name(fit, "fit"), read_measures(measures), critical_value(conf_int)
    is_bootstrap = isinstance(folds, str) and folds == "optimism"
    if B is not None and not is_bootstrap:
        raise MstateError("B is the number of bootstrap samples, so it needs folds='optimism'.")
    B = whole_number("B", 200 if B is None else B, 2) if is_bootstrap else 0
    entropy, M, frame = entropy_of(seed), whole_number("M", M), frame_with_rows(data)
    frame = frame if trans is None else with_tmat(frame, as_tmat(trans))
    with collect_warnings() as warned:
        models = {name: _fitted(each, frame) for name, each in fits.items()}
    for message in warned:
        warn(message)
    whole = {name: Asked(label_of(name), each, extend, M, None) for name, each in models.items()}
    cohort = Cohort.read(frame, list(models.values()), trans, response, cencode, id)
    sampling = Sampling.read(cohort, weights, robust, cluster, censoring)
    if is_bootstrap and weights is not None and not sampling.is_sampled:
        raise MstateError(
            "Weights that are counts cannot be resampled. Give each subject rows of their own, or "
            "pass robust=True if these are sampling weights."
        )
    questions = read_questions(cohort, sampling, whole, times, s, from_, window, to, missing, B + 1)
    splits = Splits.of(cohort, sampling.cluster, entropy)
    plan = _Plan(fits, whole, questions, splits, set(warned), n_jobs, progress)
    if is_bootstrap:
        predicted = plan.with_refits(B)
        samples = count(len(predicted[0].refits), "bootstrap sample")
        title, note = f"Validation, corrected for optimism by {samples}", _OF_OPTIMISM
    else:
        fold, names = splits.folds(folds)
        predicted = plan.out_of_fold(fold, names)
        by = f", by {folds}" if isinstance(folds, str) else ""
        title, note = f"Cross-validation in {count(len(names), 'fold')}{by}", _OF_FOLDS
    heading = [title, *origin_lines(cohort, questions[0].landmark.start, whole.values())]
    known = [Identity(each.tmat.states) for each in models.values()]
    return validation_of(predicted, chosen, conf_int, heading, [note], known)


def _fitted(fit: Fit, rows: pd.DataFrame) -> Predictor:
    if not callable(fit):
        raise MstateError(
            "fit must be a function from data to a model, such as lambda d: mscox('age', d). "
            "To score a model that is already fitted, use validate."
        )
    if not isinstance(model := fit(rows.copy()), Predictor):
        raise MstateError(f"fit must return a model that predicts, not a {type(model).__name__}.")
    return model


def _is_same_fit(first: Predictor, second: Predictor) -> bool:
    """Say whether two models have the same sizes and coefficients."""
    one, other = (
        np.hstack([getattr(model, name, ()) for name in ("n", "n_events", "coef")])
        for model in (first, second)
    )
    return len(one) == len(other) > 0 and np.allclose(one, other, 1e-10, 0, equal_nan=True)


class _Refitted(NamedTuple):
    """A refit's predictions or why it has none, and the models that are still the whole fit."""

    risks: Risks | str
    warnings: list[str]
    unchanged: set[str]


@dataclass(frozen=True)
class _Plan:
    """What a worker needs to refit and predict. ``known`` holds the warnings of the whole fit."""

    fits: Mapping[str, Fit]
    whole: Mapping[str, Asked]
    questions: Sequence[Question]
    splits: Splits
    known: set[str]
    n_jobs: int | None
    progress: bool
    fold: Ints | None = None

    def out_of_fold(self, fold: Ints, names: list[str]) -> list[Predicted]:
        risks = [{name: np.zeros(each.shape) for name in self.fits} for each in self.questions]
        for number, found in enumerate(replace(self, fold=fold).run(len(names), "fold")):
            if isinstance(found, str):
                raise MstateError(f"With fold {names[number]} left out of the fit: {found}")
            for question, own, total in zip(self.questions, found, risks, strict=True):
                for name, values in own.items():
                    total[name][..., fold[question.landmark.subjects] == number] = values
        return [Predicted(*q, own) for q, own in zip(self.questions, risks, strict=True)]

    def with_refits(self, B: int) -> list[Predicted]:
        apparent = [{name: m.predict(*q) for name, m in self.whole.items()} for q in self.questions]
        refits, failures = [list[Refit]() for _ in self.questions], Counter[str]()
        for number, found in enumerate(self.run(B, "bootstrap sample")):
            if isinstance(found, str):
                failures[found] += 1
                continue
            copies = self.splits.copies(number).astype(np.int32)
            for question, own, others in zip(self.questions, found, refits, strict=True):
                if (drawn := copies[question.landmark.subjects]).any():
                    others.append(Refit(drawn, own))
        if failures:
            failed = f"{failures.total():,} of {B:,} bootstrap samples failed"
            reason = f"Most often: {failures.most_common(1)[0][0]}"
            if min(map(len, refits)) < B / 2:
                raise MstateError(f"{failed}. {reason}")
            warn(f"{failed}, and are left out. {reason}")
        parts = zip(self.questions, apparent, refits, strict=True)
        return [Predicted(*question, risks, others) for question, risks, others in parts]

    def run(self, n: int, noun: str) -> list[Risks | str]:
        """Return each refit's predictions, or why it has none."""
        label, messages, results = "Refitting" if self.progress else None, Counter[str](), []
        tasks = run_tasks(_refit, self, range(n), self.n_jobs, label, unit="fits")
        unchanged = set(self.fits)
        for found, warned, same in tasks:
            results.append(found)
            unchanged &= same
            messages.update([message for message in warned if message not in self.known][:1])
        if unchanged:
            raise MstateError(
                f"{label_of(min(unchanged))} is the same in every {noun} as on all the data, so "
                "fit ignores the rows that it is given, and the scores would flatter it. Fit to "
                "the function's argument, as in lambda rows: mscox('age', rows)."
            )
        if messages:
            warn(
                f"{messages.total():,} of {count(n, noun)} gave a warning, such as: "
                f"{messages.most_common(1)[0][0]}"
            )
        return results


def _refit(plan: _Plan, number: int) -> _Refitted:
    """Fit without one fold and predict for it, or fit to a bootstrap sample and predict for all."""
    is_tested = np.ones(len(plan.splits.unit), bool) if plan.fold is None else plan.fold == number
    copies = plan.splits.copies(number) if plan.fold is None else (~is_tested).astype(np.int64)
    rows, risks = plan.splits.table(copies), [dict[str, Floats]() for _ in plan.questions]
    unchanged = set[str]()
    with collect_warnings() as warned:
        try:
            for name, fit in plan.fits.items():
                source = replace(plan.whole[name], model=_fitted(fit, rows))
                if _is_same_fit(source.model, plan.whole[name].model):
                    unchanged.add(name)
                for question, own in zip(plan.questions, risks, strict=True):
                    if len(among := np.flatnonzero(is_tested[question.landmark.subjects])):
                        own[name] = source.predict(*question, among)
        except Exception as error:
            kind = "" if isinstance(error, MstateError) else f"{type(error).__name__}: "
            # The level comes from the same column as the fitted ones, so it is no misspelling.
            remedy = "Merge rare levels, or leave that term out."
            reason = _UNSEEN_LEVEL.sub(
                f"a level that only those left out have. {remedy}", str(error)
            )
            return _Refitted(kind + reason, warned, unchanged)
    return _Refitted(risks, warned, unchanged)
