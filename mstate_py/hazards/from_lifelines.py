"""Carrying a lifelines Cox fit over to this package's engine."""

from dataclasses import replace
from typing import Any, Protocol, TypeGuard

import numpy as np
import pandas as pd

from ..core.aliases import Data
from ..core.errors import MstateError
from ..core.tables import as_frame, as_list, column
from ..cox.formula import FormulaFit, fit_formula
from ..formulas.syntax import quote
from ..states.msdata import tmat_or_none


class LifelinesFit(Protocol):
    """A lifelines CoxPHFitter or CoxTimeVaryingFitter, whose attributes are its own affair."""

    def __getattr__(self, name: str) -> Any: ...


def is_lifelines_fit(fit: object) -> TypeGuard[LifelinesFit]:
    """Recognise the two Cox fitters, without importing lifelines."""
    names = {kind.__name__ for kind in type(fit).__mro__ if kind.__module__.startswith("lifelines")}
    return not names.isdisjoint({"CoxPHFitter", "CoxTimeVaryingFitter"})


def refit(
    fitter: LifelinesFit, data: Data | None, newdata: Data | None
) -> tuple[FormulaFit, pd.DataFrame | None]:
    """Return the same model as a fit of ours, and ``newdata`` in that fit's columns.

    lifelines stops a few digits short of the maximum, so an unpenalised fit is carried on to it.
    A penalised fit keeps its coefficients and their covariance.
    """
    if not hasattr(fitter, "params_"):
        raise MstateError("This lifelines model has not been fitted.")
    if getattr(fitter, "baseline_estimation_method", "breslow") != "breslow":
        raise MstateError(
            "msfit needs a semi-parametric lifelines fit, not a spline or piecewise one."
        )
    if data is None:
        raise MstateError(
            "A lifelines fit keeps no rows. Pass the table it was fitted to as data=."
        )
    table, strata = as_frame(data), as_list(fitter.strata)
    rows = _coded(fitter, table, strata)
    if len(table) != len(fitter.event_observed):
        raise MstateError(
            f"data has {len(table):,} rows, but the fit used {len(fitter.event_observed):,}."
        )
    in_stays = hasattr(fitter, "stop_col")
    sources = {
        "#start": fitter.start_col if in_stays else fitter.entry_col,
        "#stop": fitter.stop_col if in_stays else fitter.duration_col,
        "#event": fitter.event_col,
        "#weight": fitter.weights_col,
        "#cluster": getattr(fitter, "cluster_col", None),
    }
    rows = rows.assign(
        **{k: column(table, v).to_numpy() for k, v in sources.items() if v is not None}
    )
    if "#event" in rows:
        rows["#event"] = rows["#event"].astype(bool)
    response = [quote(name) if name in rows else "TRUE" for name in ("#stop", "#event")]
    response = ["`#start`", *response] if "#start" in rows else response
    terms = [f"`#{j}`" for j in range(len(fitter.params_))] or ["1"]
    terms += [f"strata({', '.join(map(quote, strata))})"] if strata else []
    penalised, beta = bool(np.any(fitter.penalizer)), fitter.params_.to_numpy()
    fit = fit_formula(
        f"Surv({', '.join(response)}) ~ {' + '.join(terms)}",
        rows,
        weights=rows.get("#weight"),
        cluster=rows.get("#cluster"),
        robust=bool(fitter.robust or "#cluster" in rows) and not penalised,
        init=beta,
        iter_max=0 if penalised else 20,
    )
    if penalised:
        fit = replace(fit, inner=replace(fit.inner, robust=np.asarray(fitter.variance_matrix_)))
    elif (np.abs(fit.inner.solution.beta - beta) > 0.02 * fit.se.fillna(np.inf)).any():
        raise MstateError(
            "These data give other coefficients than the lifelines fit has. Pass the table that it "
            "was fitted to, and check that it converged."
        )
    patient = None if newdata is None else _coded(fitter, as_frame(newdata, "newdata"), strata)
    return replace(fit, inner=replace(fit.inner, tmat=tmat_or_none(data))), patient


def _coded(fitter: LifelinesFit, table: pd.DataFrame, strata: list[str]) -> pd.DataFrame:
    """Apply lifelines' own coding, naming the columns by position."""
    carried = [
        name for name in dict.fromkeys(["trans", "strata", *strata]) if name in table.columns
    ]
    plain = pd.DataFrame(table).reset_index(drop=True)
    if not len(fitter.params_):
        return plain[carried]
    try:
        design = fitter.regressors.transform_df(plain)["beta_"][fitter.params_.index]
    except Exception as error:
        raise MstateError(f"lifelines cannot code these rows as in its fit: {error}") from error
    design = design.reindex(plain.index).astype(float)
    return pd.concat(
        [plain[carried], design.set_axis([f"#{j}" for j in range(design.shape[1])], axis=1)], axis=1
    )
