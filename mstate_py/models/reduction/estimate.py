"""Estimating the reduction factor r(t | x): the subdistribution over the cause-specific hazard."""

from __future__ import annotations

import numpy as np

from ...compute.orders import distinct, distinct_rows
from ...core.aliases import Data, Level, PerRow
from ...core.arguments import public
from ...core.arrays import Floats
from ...core.errors import MstateError, one_of
from ...curves.causes import Causes
from ...formulas.design import Design, design_matrix
from ...formulas.sample import Sample
from ..finegray.crr import require_right_censored
from ..finegray.time_effects import TimeEffects, TimeFunctions, time_basis
from .cells import Cells
from .regressions import LINKS, PerTime, Pooled
from .result import FittedReduction, ReductionFactor

METHODS = ("nonparametric", "poisson", "pooled")


@public
def reduction_factor(
    formula: str,
    data: Data,
    cause: Level = 1,
    cencode: Level | None = 0,
    method: str = "nonparametric",
    *,
    link: str | None = None,
    baseline: str | None = None,
    tf: TimeFunctions | None = None,
    subset: PerRow | None = None,
) -> ReductionFactor:
    """Estimate the share of the Fine-Gray risk set that is still free of any event.

    Those who had a competing event count with their censoring weights, which are those of ``crr``.

    Parameters
    ----------
    formula, cause, cencode, subset
        As in ``crr``.
    method : str
        'nonparametric': that share within each combination of the covariates. 'poisson': a
        log-linear model at each event time. 'pooled': one model over all of them, with sandwich
        errors by subject.
    link : 'log' (default), 'logit' or 'cloglog'
        For the pooled model. As in the paper, 'cloglog' is log(-log r).
    baseline, tf
        For the pooled model: its intercept as terms in ``t``, by default ``"ns(t, df=4)"``; and
        effects that vary with time, as in ``crr``.

    Examples
    --------
    >>> ms.reduction_factor("Surv(time, status) ~ ccr5", ms.datasets.load("aidssi"), cause=1)
    Reduction factor for cause 1 (nonparametric), at 112 event times
    Left out: 5 rows with missing values
      time     WW     WM
     1.440 0.9690 0.9844
     3.477 0.8944 0.9326
     4.981 0.8108 0.8478
     6.224 0.6680 0.8204
     8.191 0.5559 0.7415
     9.733 0.4735 0.6714
    13.361 0.3081 0.5134
    """
    sample = Sample(formula, data, subset)
    return estimate_reduction(sample, cause, cencode, method, link, baseline, tf)


def estimate_reduction(
    sample: Sample,
    cause: Level,
    cencode: Level | None,
    method: str,
    link: str | None,
    baseline: str | None,
    tf: TimeFunctions | None,
) -> ReductionFactor:
    """Estimate the reduction factor from a sample, which this may narrow further."""
    one_of("method", method, METHODS)
    require_right_censored(sample, "The reduction factor")
    parsed = sample.formula.without("The reduction factor", "offsets", "cluster")
    scope = sample.scope
    if method != "pooled" and not (link is None and baseline is None and tf is None):
        raise MstateError(
            "link=, baseline= and tf= belong to the 'pooled' model of the reduction factor."
        )
    changing = TimeEffects.formulas(tf)
    sample.drop_incomplete(expression for terms, _ in changing for expression in terms.covariates)
    causes = Causes.read(sample, cencode)
    code, used = causes.find(cause), sample.used
    times = sample.grid[distinct(sample.stop[causes.codes == code])]
    model: PerTime | Pooled | None = None
    if method == "nonparametric":
        groups, design = sample.groups(), Design((), (), (), scope.memory)
        cells = Cells.of(sample, causes, code, groups.codes[used])
        labels = groups.labels
        x: Floats = np.zeros((0, 0))
    else:
        design = Design.learn(parsed, scope, used)
        time_effects = TimeEffects.learn(changing, scope, used, times)
        labels = [*(column.name for column in design.columns), *time_effects.names]
        design = Design((*design.columns, *time_effects.design.columns), (), (), scope.memory)
        x = design_matrix(design.columns, scope)[used]
        pattern, examples = distinct_rows(x)
        cells, x = Cells.of(sample, causes, code, pattern), x[examples]
        if method == "poisson":
            model, labels = PerTime.of(cells, x), ["(Intercept)", *labels]
        else:
            names, values = time_basis("ns(t, df=4)" if baseline is None else baseline, times)
            values = np.column_stack([np.ones(len(times)), values])
            labels = ["(Intercept)", *names, *labels]
            model = Pooled.of(
                cells, x, values, time_effects.basis, one_of("link", link or "log", LINKS)
            )
            model.solution.warn_of_trouble(labels)
    return ReductionFactor(
        cause=causes.labels[code],
        method=method,
        inner=FittedReduction(
            cells=cells,
            design=design,
            labels=tuple(labels),
            covariates=parsed.covariates,
            patterns=x,
            model=model,
            last_time=sample.last_time,
            left_out=sample.left_out,
        ),
    )
