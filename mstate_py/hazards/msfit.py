"""From a Cox fit to one patient's cumulative transition hazards."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..cox.baseline import Baseline
from ..cox.coxph import FormulaFit
from ..errors import MstateError, listing, one_of, warn
from ..formulas.design import columns_read, offset_of, strata_of
from ..prepare.msdata import tmat_or_none
from ..states.matrix import TransitionMatrix, as_tmat
from ..tables import Subjects, are_sampling_weights, as_frame, level_name, numbers
from .frames import read_transitions
from .from_lifelines import is_lifelines_fit, refit
from .jumps import Hazards, greenwood_noise
from .result import MsFit

VARTYPES = ("aalen", "greenwood", "delta")


def msfit(
    fit: Any,
    newdata: Any = None,
    variance: bool = True,
    vartype: str = "aalen",
    trans: TransitionMatrix | None = None,
    *,
    data: Any = None,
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
    if (tmat := trans if trans is not None else fit._tmat or tmat_or_none(newdata)) is None:
        raise MstateError("The fitted data carried no transition matrix. Pass trans=.")
    tmat = as_tmat(tmat)
    rows = _read_newdata(newdata, fit, tmat)
    baselines = [fit._baselines.get(stratum) for stratum in _find_strata(fit, rows, tmat)]
    scope = fit._design.scope(rows, Subjects(rows.index, are_ids=False))
    z, offset = fit._design.matrix(scope), offset_of(fit._design.offsets, scope)
    if not fit._names and fit.ties == "efron" and _has_ties(fit):
        warn(
            "This fit has no covariates and used Efron's method on tied times, so its hazards are "
            "not the Nelson-Aalen estimates. Fit with ties='breslow' to get those."
        )
    if vartype == "greenwood" and fit._design.expressions:
        raise MstateError("vartype='greenwood' is for a fit without covariates or an offset.")
    if vartype == "greenwood" and are_sampling_weights(fit._fitted_rows().follow.weight):
        warn("Greenwood's variance takes weights as counts. vartype='aalen' allows for sampling.")
    model = fit._solution.beta, fit._variance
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
    hazards = hazards.for_patient(
        risk, [row[own] for row, own in zip(z, hazards.columns, strict=True)]
    )
    if vartype is None:
        hazards = replace(hazards, noise=None)
    elif vartype == "greenwood":
        hazards = replace(hazards, noise=_greenwood(hazards, baselines, tmat))
    return MsFit(tmat, vartype, hazards, risk)


def checked_risk(eta: Floats) -> Floats:
    """Return exp(eta), unless a covariate is so far from the fitted data that it overflows."""
    if np.max(eta, initial=0) > 300:
        raise MstateError(
            f"A patient's log hazard ratio is {np.max(eta):.0f}, far beyond the fitted data. "
            "Check the covariates' units."
        )
    return np.exp(eta)


def _has_ties(fit: FormulaFit) -> bool:
    return any(panel.count.max(initial=0) > 1 for panel in fit._fitted_rows().likelihood.panels)


def _greenwood(
    hazards: Hazards, baselines: Sequence[Baseline | None], tmat: TransitionMatrix
) -> Any:
    if any(k != j for k, j in hazards.noise or ()):
        raise MstateError(
            "vartype='greenwood' needs a baseline for each transition: strata(trans)."
        )
    events = [np.zeros(0) if b is None else b.events for b in baselines]
    at_risk = [np.zeros(0) if b is None else b.at_risk for b in baselines]
    return greenwood_noise(hazards.step, events, at_risk, tmat._origin)


def _read_newdata(newdata: Any, fit: FormulaFit, tmat: TransitionMatrix) -> pd.DataFrame:
    """Return the rows of newdata in order of transition, with ``from`` and ``to`` filled in."""
    n = tmat.n_transitions
    known = {"trans": np.arange(1, n + 1), "from": tmat._origin + 1, "to": tmat._target + 1}
    if newdata is None:
        if needed := [c for c in columns_read(fit._design.expressions) if c not in known]:
            raise MstateError(
                f"The fit has covariates, so newdata must give {listing(needed)} in a row per "
                "transition."
            )
        return pd.DataFrame(known)
    rows = as_frame(newdata, "newdata")
    if "trans" in rows.columns:
        transition = read_transitions(rows["trans"], tmat)
    elif n == 1:
        transition = np.zeros(len(rows), dtype=np.int64)
    else:
        raise MstateError(f"newdata needs a column 'trans' that numbers its rows 1 to {n}.")
    if (wrong := np.flatnonzero((counts := np.bincount(transition, minlength=n)) != 1)).size:
        raise MstateError(
            f"newdata must have exactly one row for each transition, but has {counts[wrong[0]]} "
            f"for transition {wrong[0] + 1} ({tmat._labels[wrong[0]]})."
        )
    rows = rows if (np.diff(transition) > 0).all() else rows.take(np.argsort(transition))
    read = columns_read((*fit._design.expressions, *fit._design.strata))
    absent = {name: known[name] for name in known if name in read and name not in rows.columns}
    return rows.assign(**absent) if absent else rows


def _find_strata(fit: FormulaFit, rows: pd.DataFrame, tmat: TransitionMatrix) -> Ints:
    """Return each transition's stratum, or -1 if the fitted data have no rows for it."""
    fitted, everything = fit._by_transition, np.ones(tmat.n_transitions, dtype=bool)
    present, transition = everything, None
    if fitted is not None:
        transition = read_transitions(fitted["trans"], tmat)
        present = np.bincount(transition, minlength=tmat.n_transitions) > 0
    stated = _stated_strata(fit, rows, present)
    if not fit._design.strata:
        return np.where(present, 0, -1)
    for name in columns_read(fit._design.strata):
        if name not in rows.columns:
            values = (
                None
                if fitted is None
                else _constant_by_transition(fitted[name], transition, len(rows))
            )
            if values is None and stated is not None:
                return stated
            if values is None:
                raise MstateError(
                    f"The transition does not determine the stratum, so newdata needs the column "
                    f"{name!r}, or a column 'strata' that numbers {listing(fit._strata, 8)} from 1."
                )
            rows = rows.assign(**{name: values})
    scope = fit._design.scope(
        rows if present.all() else rows[present], Subjects(rows.index[present], False)
    )
    found = strata_of(fit._design.strata, scope)
    code = {name: i for i, name in enumerate(fit._strata)}
    assert found is not None
    strata = np.full(len(rows), -1)
    strata[present] = np.array([*(code.get(label, -1) for label in found.labels), -1])[found.codes]
    if (unknown := present & ~np.isin(strata, list(fit._baselines))).any():
        k = int(np.argmax(unknown))
        raise MstateError(
            f"The fitted data have no rows in this patient's stratum for {tmat._labels[k]}."
        )
    # Where a transition has no rows, R's numbering of strata shifts, so only the data are trusted.
    if stated is not None and present.all() and (stated != strata).any():
        warn(
            f"newdata['strata'] is {listing(stated + 1, 20)}, where the fitted data imply "
            f"{listing(strata + 1, 20)}. The stated strata are used."
        )
        return stated
    return strata


def _stated_strata(fit: FormulaFit, rows: pd.DataFrame, present: np.ndarray) -> Ints | None:
    """Read R's column ``strata``, which numbers the strata in the fit from 1."""
    if "strata" not in rows.columns or "strata" in columns_read(fit._design.strata):
        return None
    given, in_fit = numbers(rows["strata"], Subjects(rows.index, False)), sorted(fit._baselines)
    valid = np.isin(given, np.arange(1, len(in_fit) + 1))
    if not valid.all() and present.all():
        raise MstateError(
            "newdata['strata'] holds "
            f"{listing(map(level_name, given[~valid].tolist()), quote=False)}, "
            f"but the fit's strata are numbered 1 to {len(in_fit)}. The column can be left out."
        )
    if not valid[present].all():
        return None
    return np.where(present, np.array(in_fit)[np.where(valid, given - 1, 0).astype(int)], -1)


def _constant_by_transition(values: pd.Series, transition: Any, n_transitions: int) -> Any:
    """Return the value that a fitted column has for each transition, unless it has several."""
    example = np.zeros(n_transitions, dtype=np.int64)
    example[transition] = np.arange(len(transition))
    codes = pd.factorize(values)[0]
    return values.array.take(example) if (codes == codes[example][transition]).all() else None
