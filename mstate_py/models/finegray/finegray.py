"""The weighted data of a Fine-Gray model, in the columns of R's survival."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...compute.orders import distinct
from ...core.aliases import Data, Level, PerRow
from ...core.arguments import public
from ...core.arrays import weights_at
from ...core.errors import MstateError, show
from ...core.tables import column
from ...curves.causes import Causes, check_censoring_level
from ...formulas.design import columns_read
from ...formulas.sample import Sample
from ...formulas.values import as_factor
from .expansion import Expansion, Spans, entries, observations, side_by_side, warn_of_left_out


@public
def finegray(
    formula: str,
    data: Data,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    etype: Level | None = None,
    prefix: str = "fg",
    count: str | None = None,
    id: PerRow | None = None,
    *,
    robust: bool | None = None,
) -> pd.DataFrame:
    """Keep subjects at risk after a competing event, with weights, as R's survival package does.

    Parameters
    ----------
    formula : str
        ``Surv(time, status) ~ columns to keep``, or ``~ .`` for all. The status is a categorical
        whose first level means censoring, or numbers with 0 for that. ``Surv(start, stop, status)``
        allows late entry. Each ``strata()`` gets its own censoring distribution.
    etype : a value of the status
        The cause of interest; by default the first.
    prefix, count : str
        The start of the new columns' names, and a name for one that numbers the added rows.
    id : column name or values
        Needed where a subject has several rows.
    robust : bool
        As in R, ``weights`` by default only multiply fgwt. Declared to be sampling weights (True)
        or counts (False), they also weigh the censoring distribution, as in ``crr``.

    Returns
    -------
    DataFrame
        The kept columns, and fgstart, fgstop, fgstatus and fgwt.

    Examples
    --------
    >>> rows = ms.finegray("Surv(time, status) ~ ccr5 + patnr", ms.datasets.load("aidssi"))
    >>> formula = "Surv(fgstart, fgstop, fgstatus) ~ ccr5 + cluster(patnr)"
    >>> ms.coxph(formula, rows, weights="fgwt").coef.round(3).to_dict()
    {'ccr5WM': -1.004}
    """
    for name, text in {"prefix": prefix, "count": "" if count is None else count}.items():
        if not isinstance(text, str):
            raise MstateError(f"{name} must be text, not {show(text)}.")
    sample = Sample(formula, data, subset, weights, covariates=False)
    parsed, stop = sample.formula.without("finegray", "cluster"), sample.stop
    sample.drop_incomplete(parsed.strata)
    status = as_factor(sample.status)
    is_numbers = isinstance(sample.status, np.ndarray)
    if not is_numbers:
        check_censoring_level(status)
    causes = Causes.read(sample, 0 if is_numbers else status.levels[0])
    code = causes.find(causes.levels[0] if etype is None else etype)
    event, competing = causes.codes == code, causes.competing(code)
    entry, last = entries(sample, causes, id)
    warn_of_left_out(sample)
    event_codes, end, fgstop, strata = (
        distinct(stop[event]),
        stop[sample.used].max(),
        stop.copy(),
        [],
    )
    declared = None if robust is None else sample.weights
    for members, observation in observations(sample, causes, entry, last, declared):
        # Weights are constant between these cuts. Only the spans with an event of interest matter.
        cuts = np.append(-1, np.union1d(np.flatnonzero(observation.changes[:end]), end))
        starts, ends, rows = cuts[:-1], cuts[1:], members[competing[members]]
        matters = np.diff(np.searchsorted(event_codes, cuts, side="right")) > 0
        fgstop[rows] = ends[np.searchsorted(ends, stop[rows])]
        strata.append(Spans(rows, observation, starts[matters], ends[matters]))
    kept = {name: column(sample.data, name) for name in columns_read(parsed.expressions)}
    expansion = Expansion.of(sample, strata, fgstop, len(kept))
    weight = expansion.censoring * expansion.truncation * weights_at(sample.weights, expansion.row)
    new = {
        f"{prefix}start": expansion.start,
        f"{prefix}stop": expansion.stop,
        f"{prefix}status": event[expansion.row].astype(np.int64),
        f"{prefix}wt": weight,
        **({} if count is None else {count: expansion.number}),
    }
    return side_by_side(expansion.carried(kept), new)
