"""From a Cox fit to one patient's cumulative transition hazards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.aliases import Data
from ..core.arguments import public
from ..core.arrays import Floats
from ..core.errors import MstateError, one_of, warn
from ..core.tables import Subjects
from ..cox.baseline import Baseline, checked_risk
from ..cox.fit import CoxFit
from ..cox.formula import FormulaFit
from ..formulas.design import offset_of
from ..states.matrix import TransitionMatrix, as_tmat
from ..states.msdata import tmat_or_none
from .from_lifelines import LifelinesFit, is_lifelines_fit, refit
from .jumps import Hazards, Jumps, Pair, PatientHazards, greenwood_noise
from .newdata import find_strata, read_newdata
from .result import MsFit

VARTYPES = ("aalen", "greenwood", "delta")


@public
def msfit(
    fit: CoxFit | LifelinesFit,
    newdata: Data | None = None,
    variance: bool = True,
    vartype: str = "aalen",
    trans: TransitionMatrix | None = None,
    *,
    data: Data | None = None,
) -> MsFit:
    """Return a patient's cumulative hazard for every transition, with covariances.

    Parameters
    ----------
    fit : result of ``coxph``, or a lifelines CoxPHFitter or CoxTimeVaryingFitter
        For the result of ``mscox``, use its own ``msfit`` method.
    newdata : table
        A row per transition, in any order, with a column ``trans`` and the covariates. R's column
        ``strata`` is needed only where neither these nor the fitted data determine the stratum.
        Not needed for a fit without covariates.
    vartype : 'aalen', 'greenwood' or 'delta'
        'aalen' gives R's numbers. 'delta' differs only between transitions that share a baseline,
        where R's covariance depends on their order. 'greenwood' is for fits without covariates.
    trans : TransitionMatrix
        By default that of the fitted data.
    data : table
        For a lifelines fit: the table that it was fitted to.

    Examples
    --------
    >>> long = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> fit = ms.coxph("Surv(Tstart, Tstop, status) ~ treat + strata(trans)", long, ties="breslow")
    >>> patient = pd.DataFrame({"trans": [1, 2, 3, 4], "treat": "Placebo"})
    >>> ms.msfit(fit, patient).summary(times=1000, transitions=1)[["from", "to", "hazard"]].round(2)
         from   to  hazard
    0  Normal  Low    0.79
    """
    one_of("vartype", vartype, VARTYPES)
    if is_lifelines_fit(fit):
        fit, newdata = refit(fit, data, newdata)
    elif not isinstance(fit, FormulaFit):
        remedy = " Use model.msfit(patient)." if hasattr(fit, "msfit") else ""
        raise MstateError(f"fit must be the result of coxph, or a lifelines Cox fit.{remedy}")
    elif data is not None:
        raise MstateError("data= is only for a lifelines fit. The patient goes in newdata.")
    if (tmat := trans if trans is not None else fit.inner.tmat or tmat_or_none(newdata)) is None:
        raise MstateError("The fitted data carried no transition matrix. Pass trans=.")
    tmat = as_tmat(tmat)
    rows = read_newdata(newdata, fit, tmat)
    baselines = [fit.inner.baselines.get(stratum) for stratum in find_strata(fit, rows, tmat)]
    scope = fit.inner.design.scope(rows, Subjects(rows.index, are_ids=False))
    z, offset = fit.inner.design.matrix(scope), offset_of(fit.inner.design.offsets, scope)
    if not fit.inner.names and fit.ties == "efron" and _has_ties(fit):
        warn(
            "This fit has no covariates and used Efron's method on tied times, so its hazards are "
            "not the Nelson-Aalen estimates. Fit with ties='breslow' to get those."
        )
    if vartype == "greenwood" and fit.inner.design.expressions:
        raise MstateError("vartype='greenwood' is for a fit without covariates or an offset.")
    if vartype == "greenwood" and fit.inner.fitted_rows().is_sampled:
        warn("Greenwood's variance takes weights as counts. vartype='aalen' allows for sampling.")
    model = fit.inner.solution.beta, fit.inner.variance
    return patient_hazards(tmat, baselines, z, offset, *model, vartype if variance else None)


def patient_hazards(
    tmat: TransitionMatrix,
    baselines: Sequence[Baseline | None],
    z: Floats,
    offset: Floats | None,
    beta: Floats,
    sigma: Floats,
    vartype: str | None,
) -> MsFit:
    """Apply a design row per transition to the baseline of that transition."""
    if not any(baselines):
        raise MstateError("The fitted data have no rows for any transition of this matrix.")
    hazards = Hazards.of_baselines(baselines, sigma, [np.flatnonzero(row) for row in z])
    z, eta = z.copy(), np.zeros(len(z)) if offset is None else offset.copy()
    for k, baseline in enumerate(baselines):
        if baseline is not None:
            z[k, baseline.columns] -= baseline.centre
            eta[k] += z[k] @ beta - baseline.offset
    risk = checked_risk(eta)
    covariates = [row[own] for row, own in zip(z, hazards.columns, strict=True)]
    hazards = hazards.for_patient(risk, covariates)
    if vartype is None:
        hazards = replace(hazards, noise=None)
    elif vartype == "greenwood":
        hazards = replace(hazards, noise=_greenwood(hazards, baselines, tmat))
    return MsFit(tmat, vartype, PatientHazards(hazards, risk))


def _has_ties(fit: FormulaFit) -> bool:
    components = fit.inner.fitted_rows().likelihood.components
    return any(component.count.max(initial=0) > 1 for component in components)


def _greenwood(
    hazards: Hazards, baselines: Sequence[Baseline | None], tmat: TransitionMatrix
) -> dict[Pair, Jumps]:
    if any(k != j for k, j in hazards.noise or ()):
        raise MstateError(
            "vartype='greenwood' needs a baseline for each transition: strata(trans)."
        )
    events = [np.zeros(0) if b is None else b.events for b in baselines]
    at_risk = [np.zeros(0) if b is None else b.at_risk for b in baselines]
    return greenwood_noise(hazards.step, events, at_risk, tmat.graph.origin)
