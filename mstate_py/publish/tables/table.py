"""From a result to a table for a paper."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ...core.aliases import Level, Times
from ...core.arguments import public
from ...core.display import Result
from ...core.errors import MstateError, whole_number
from ...core.intervals import critical_value
from ...cox.effect import Effect
from ...cox.regression import Regression
from ...curves.result import SurvFit
from ...models.pseudo.regression import PseudoFit
from ...prediction.standardized import Standardized
from ...resampling.pool import PooledFit
from ...validation.result import Validation
from .effects import effect_sheet
from .incidence import incidence_sheet
from .predictions import is_prediction, means_sheet, prediction_sheet
from .ratios import ratio_sheet
from .result import PaperTable
from .scores import validation_sheet
from .sheet import Sheet, plain
from .wording import Wording, by_name, level_of, texts_by_name

_FITS = Regression, PseudoFit, PooledFit
_MOST_DIGITS = 10


@public
def table(
    result: Result | pd.DataFrame,
    times: Times | None = None,
    *,
    labels: Mapping[str, str] | None = None,
    levels: Mapping[str, Mapping[Level, str]] | None = None,
    states: Mapping[Level, str] | None = None,
    time_unit: str = "",
    title: str | None = None,
    digits: int | None = None,
    conf_int: float | None = None,
    p: bool = True,
    counts: bool = False,
) -> PaperTable:
    """Make a table for a paper, to be written as HTML, LaTeX or Word.

    Parameters
    ----------
    result
        A fitted, loaded or pooled model; or the result of ``cuminc``, ``survfit``, ``predict``,
        ``time_in_state``, ``effect``, ``contrast``, ``standardize``, ``validate`` or
        ``cross_validate``.
    times : numbers
        For ``cuminc`` and ``survfit``; by default up to three round times that all groups reach.
    labels : dict
        By covariate, term or validated model, such as ``{"hgb": "Haemoglobin, g/dL"}``.
    levels : dict
        By covariate, the labels of its levels, such as ``{"sex": {"F": "Women", "M": "Men"}}``.
    states : dict
        Labels by state or cause.
    time_unit : str
        In the plural, such as 'years'.
    title : str
        The caption; '' for none.
    digits : int
        The decimals of the estimates.
    conf_int : float
        The level of a model's intervals. Other results have the level that they were made with.
    p : bool
        Whether to show p-values, where the result has any.
    counts : bool
        Whether a model's table shows the events and subjects at each level of a factor.

    Examples
    --------
    >>> fit = ms.coxph("Surv(futime, death) ~ age + sex", ms.datasets.load("mgus2"))
    >>> ms.table(fit, labels={"age": "Age, per year", "sex": "Sex"}, p=False)
    Hazard ratios
    ------------------------------------
                     HR (95% CI)
    ------------------------------------
    No. of subjects  1,384
    No. of events    963
    Age, per year    1.064 (1.056–1.071)
    Sex
      F              1 (reference)
      M              1.43 (1.26–1.63)
    ...
    """
    for name, text in (("time_unit", time_unit), ("title", "" if title is None else title)):
        if not isinstance(text, str):
            raise MstateError(f"{name} must be text, not {text!r}.")
    if digits is not None and (digits := whole_number("digits", digits, 0)) > _MOST_DIGITS:
        raise MstateError(f"digits can be at most {_MOST_DIGITS}.")
    if conf_int is not None:
        critical_value(conf_int)
    words = Wording(
        labels=texts_by_name("labels", labels),
        levels={
            name: texts_by_name(f"levels[{name!r}]", own)
            for name, own in by_name("levels", levels).items()
        },
        states=texts_by_name("states", states),
        time_unit=time_unit,
        digits=digits,
        p=p,
    )
    sheet = _sheet(result, times, conf_int, counts, words)
    return PaperTable(sheet if title is None else replace(sheet, title=plain(title)))


def _sheet(
    result: object, times: Times | None, conf_int: float | None, counts: bool, words: Wording
) -> Sheet:
    is_predicted = isinstance(result, pd.DataFrame) and is_prediction(result)
    if not (
        is_predicted or isinstance(result, (*_FITS, Effect, SurvFit, Standardized, Validation))
    ):
        raise MstateError(
            f"table cannot lay out this result, of type {type(result).__name__}. It takes a fitted "
            "model, or the result of cuminc, survfit, predict, time_in_state, effect, contrast, "
            "standardize, pool, validate or cross_validate."
        )
    if times is not None and not isinstance(result, SurvFit):
        raise MstateError("times is for cuminc and survfit. Give it to predict or validate.")
    if isinstance(result, _FITS):
        own = result.conf_int if isinstance(result, PooledFit) else 0.95
        return ratio_sheet(result, conf_int or own, counts, words)
    if counts:
        raise MstateError("counts is for a fitted model's table of ratios.")
    if isinstance(result, Effect):
        level_of(result.conf_int, conf_int)
        return effect_sheet(result, words)
    if isinstance(result, SurvFit):
        level_of(result.conf_int, conf_int)
        return incidence_sheet(result, times, words)
    if isinstance(result, Validation):
        level_of(result.inner.conf_int, conf_int)
        return validation_sheet(result, words)
    if isinstance(result, Standardized):
        return means_sheet(result, conf_int, words)
    return prediction_sheet(result, conf_int, words)
