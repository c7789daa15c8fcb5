"""From cumulative hazards to transition probabilities."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arguments import public
from ..core.arrays import Floats
from ..core.errors import MstateError, expect, one_of, refuse_if_large, warn
from ..core.times import is_after, read_time, steps_until
from ..hazards.result import MsFit
from .bootstrap import ResampledProduct
from .product import Product, Starts
from .recursion import METHODS
from .result import ProbTrans
from .steps import Errors, errors_of, first_above_one, steps_of

FORMS = ("product", "exponential")
_ADVICE = (
    'Errors follow the recursion of R. With covariates, method="delta" is the calibrated choice.'
)


@public
def probtrans(
    msf: MsFit,
    predt: float,
    direction: str = "forward",
    method: str = "aalen",
    variance: bool = True,
    covariance: bool = False,
    form: str = "product",
) -> ProbTrans:
    """Return the Aalen-Johansen probabilities P(s, t) of a Markov model.

    Parameters
    ----------
    msf : result of ``msfit`` or ``msfit_relsurv``
    predt : float
        The time of prediction s or, with a fixed horizon, the horizon t.
    direction : 'forward' or 'fixedhorizon' (also called 'backward')
    method : 'aalen', 'greenwood' or 'delta'
        The first two are R's recursions, which are right without covariates. With covariates they
        are off, the more so the later s is; 'delta' is the calibrated choice. As in R, hazards with
        bootstrap replicates give bootstrap errors whatever the method.
    variance : bool
        Whether to compute standard errors, if the hazards have variances.
    covariance : bool
        Whether to keep the covariance of all probabilities, as ``.covariance``.
    form : 'product' or 'exponential'
        Each step is I + dA, as in R's mstate, or exp(dA), which never leaves [0, 1].

    Examples
    --------
    >>> long = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> fit = ms.coxph("Surv(Tstart, Tstop, status) ~ strata(trans)", long, ties="breslow")
    >>> pt = ms.probtrans(ms.msfit(fit), predt=0)
    >>> pt.summary(times=1000, from_="Normal", to="Death").round(3)
         from     to    time  probability     se  lower  upper
    0  Normal  Death  1000.0        0.305  0.024  0.261  0.356
    """
    expect("msf", msf, MsFit, "msfit")
    one_of("direction", direction, ("forward", "fixedhorizon", "backward"))
    one_of("method", method, METHODS)
    one_of("form", form, FORMS)
    tmat, hazards, predt = msf.tmat, msf.inner.hazards, read_time("predt", predt)
    if not msf.inner.is_markov:
        warn(
            "These hazards come from a model that is not Markov, where the product formula does "
            "not hold. Use the model's predict."
        )
    if covariance:
        if msf.vartype is None:
            raise MstateError("covariance=True needs hazards with variances: msfit(variance=True).")
        what = f"The covariance array of {tmat.n_states} states at {len(hazards.time):,} times"
        refuse_if_large(what, tmat.n_states**4 * len(hazards.time), "Leave covariance=False.")
    with_errors = (variance or covariance) and msf.vartype is not None
    replicates = msf.inner.replicates if with_errors else None
    errors = _errors(msf, method) if with_errors and replicates is None else None
    remark = ""
    if errors is not None and hazards.has_covariates and method != "delta":
        remark = _ADVICE
    direction = "forward" if direction == "forward" else "fixedhorizon"
    starts = Starts(tmat.states, np.eye(tmat.n_states))
    options = predt, direction, method, form
    parts = steps_of(hazards, tmat), errors, starts, remark
    if replicates is None:
        pt = ProbTrans(tmat, *options, Product(*options, *parts))
    else:
        product = ResampledProduct(*options, *parts, replicates=replicates)
        pt = ProbTrans(tmat, predt, direction, "bootstrap", form, product)
    _warn_of_limits(pt)
    if covariance:
        return replace(pt, inner=replace(pt.inner, covariance=_covariance_array(pt)))
    return pt


def _errors(msf: MsFit, method: str) -> Errors:
    hazards = msf.inner.hazards
    if method != "delta":
        return errors_of(hazards, msf.inner.covariance_jumps(msf.vartype))
    if msf.vartype == "given":
        raise MstateError(
            "method='delta' needs to know how the hazards depend on the coefficients, which a "
            "table of covariances does not say. Use msfit, or method='aalen' or 'greenwood'."
        )
    return errors_of(hazards)


def _warn_of_limits(pt: ProbTrans) -> None:
    axis = pt.inner.steps.time
    if is_after(pt.predt, axis[-1]):
        warn(
            f"predt={pt.predt:g} lies past the hazards' last time, {axis[-1]:g}; no later move is "
            "counted."
        )
    span = (0, pt.inner.begin) if pt.inner.backward else (pt.inner.begin, len(axis))
    if pt.form == "product" and (found := first_above_one(pt.inner.steps, *span)):
        time, state, total = found
        warn(
            f"At time {time:g} the hazards out of state {pt.tmat.states[state]!r} jump by "
            f"{total:.3g}, which is more than 1, so probabilities that span this time can be "
            "negative, as in R. form='exponential' keeps them within [0, 1]."
        )


def _covariance_array(pt: ProbTrans) -> Floats:
    n, stops = pt.tmat.n_states, steps_until(pt.inner.steps.time, pt.inner.time)
    stops = stops[::-1] if pt.inner.backward else stops
    array = pt.inner.run(np.eye(n).reshape(1, n * n), stops, full=True).covariance[0]
    if pt.inner.backward:
        array = array[::-1]
    else:
        # A forward lane is a row of P, where R lays out its columns.
        order = np.arange(n * n).reshape(n, n).T.ravel()
        for chunk in np.array_split(array, max(1, array.size // 2**22)):
            chunk[:] = chunk[:, order][:, :, order]
    array.flags.writeable = False
    return np.moveaxis(array, 0, 2)
