"""A reduction factor, as part of a document: what it takes to print and apply it."""

from dataclasses import astuple

import numpy as np

from ..formulas.sample import LeftOut
from ..formulas.syntax import parse_expression
from ..models.reduction.cells import Cells
from ..models.reduction.estimate import METHODS
from ..models.reduction.regressions import LINKS, PerTime, Pooled
from ..models.reduction.result import FittedReduction, ReductionFactor
from .regression import read_solution, write_solution
from .saved import Document, Saved, require
from .structure import read_design, write_design


def write_reduction(factor: ReductionFactor) -> Document:
    """Describe the estimate. Only one without a model needs the counts in its risk sets."""
    inner, model, cells = factor.inner, factor.inner.model, factor.inner.cells
    estimate: Document
    if model is None:
        estimate = {"free": cells.free, "carried": cells.carried, "events": cells.events}
    elif isinstance(model, PerTime):
        estimate = {"coef": model.gamma, "se": model.se, "known": model.known}
    else:
        estimate = {"link": model.link, "baseline": model.baseline, "basis": model.basis}
        estimate |= {**write_solution(model.solution), "robust_var": model.variance}
    return {
        "cause": factor.cause,
        "method": factor.method,
        "time": cells.time,
        "last_time": inner.last_time,
        "left_out": astuple(inner.left_out),
        "design": write_design(inner.design),
        "labels": inner.labels,
        "covariates": inner.covariates,
        **estimate,
    }


def read_reduction(saved: Saved) -> ReductionFactor:
    """Rebuild the estimate."""
    method, design = saved["method"].choice(*METHODS), read_design(saved["design"])
    time, labels = saved["time"].floats(-1), saved["labels"].texts()
    require((np.diff(time) > 0).all(), "the reduction factor")
    for expression in saved["covariates"].texts():
        parse_expression(expression)
    none, no_codes = np.zeros((0, len(time))), np.zeros(0, dtype=np.int64)
    free, carried, events = (
        saved[name].floats(len(labels), len(time)) if method == "nonparametric" else none
        for name in ("free", "carried", "events")
    )
    cells = Cells(
        time=time,
        code=no_codes,
        free=free,
        carried=carried,
        carried_squares=none,
        events=events,
        pattern=no_codes,
        n_free=no_codes,
        later_weight=np.zeros(0),
        uncensored=np.zeros(0),
    )
    inner = FittedReduction(
        cells=cells,
        design=design,
        labels=labels,
        covariates=saved["covariates"].texts(),
        patterns=np.zeros((0, len(design.columns))),
        model=_read_model(saved, method, (len(time), len(labels)), len(design.columns)),
        last_time=saved["last_time"].finite(),
        left_out=LeftOut(*saved["left_out"].wholes()),
    )
    return ReductionFactor(saved["cause"].text(), method, inner)


def _read_model(
    saved: Saved, method: str, shape: tuple[int, int], width: int
) -> PerTime | Pooled | None:
    n_times, p = shape
    if method == "nonparametric":
        return None
    if method == "poisson":
        require(p == width + 1, "the reduction factor")
        gamma, se = (saved[name].floats(*shape) for name in ("coef", "se"))
        return PerTime(gamma, se, saved["known"].flags(*shape))
    basis = saved["basis"].floats(n_times, -1)
    require(basis.shape[1] <= width < p, "the reduction factor")
    return Pooled(
        link=saved["link"].choice(*LINKS),
        baseline=saved["baseline"].floats(n_times, p - width),
        basis=basis,
        solution=read_solution(saved, p),
        variance=saved["robust_var"].floats(p, p),
    )
