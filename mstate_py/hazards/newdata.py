"""Reading ``newdata``: a patient's row for each transition, and the stratum of each."""

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..core.aliases import Data
from ..core.arrays import Ints
from ..core.errors import MstateError, listing, warn
from ..core.tables import Subjects, as_frame, level_name, numbers
from ..cox.formula import FormulaFit
from ..formulas.design import columns_read, strata_of
from ..states.matrix import TransitionMatrix
from .frames import read_transitions


def read_newdata(newdata: Data | None, fit: FormulaFit, tmat: TransitionMatrix) -> pd.DataFrame:
    """Return the rows of newdata in order of transition, with ``from`` and ``to`` filled in."""
    n, graph = tmat.n_transitions, tmat.graph
    known = {"trans": np.arange(1, n + 1), "from": graph.origin + 1, "to": graph.target + 1}
    if newdata is None:
        if needed := [c for c in columns_read(fit.inner.design.expressions) if c not in known]:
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
            f"for transition {wrong[0] + 1} ({graph.labels[wrong[0]]})."
        )
    rows = rows if (np.diff(transition) > 0).all() else rows.take(np.argsort(transition))
    read = columns_read((*fit.inner.design.expressions, *fit.inner.design.strata))
    absent = {name: known[name] for name in known if name in read and name not in rows.columns}
    return rows.assign(**absent) if absent else rows


def find_strata(fit: FormulaFit, rows: pd.DataFrame, tmat: TransitionMatrix) -> Ints:
    """Return each transition's stratum, or -1 if the fitted data have no rows for it."""
    fitted, present = fit.inner.by_transition, np.ones(tmat.n_transitions, dtype=bool)
    if fitted is not None:
        transition = read_transitions(fitted["trans"], tmat)
        present = np.bincount(transition, minlength=tmat.n_transitions) > 0
    stated = _stated_strata(fit, rows, present)
    if not fit.inner.design.strata:
        return np.where(present, 0, -1)
    for name in columns_read(fit.inner.design.strata):
        if name not in rows.columns:
            values = None
            if fitted is not None:
                values = _constant_by_transition(fitted[name], transition, len(rows))
            if values is None and stated is not None:
                return stated
            if values is None:
                raise MstateError(
                    f"The transition does not determine the stratum, so newdata needs the column "
                    f"{name!r}, or a column 'strata' that numbers "
                    f"{listing(fit.inner.strata, 8)} from 1."
                )
            rows = rows.assign(**{name: values})
    scope = fit.inner.design.scope(
        rows if present.all() else rows[present], Subjects(rows.index[present], False)
    )
    found = strata_of(fit.inner.design.strata, scope)
    code = {name: i for i, name in enumerate(fit.inner.strata)}
    assert found is not None
    strata = np.full(len(rows), -1)
    strata[present] = np.array([*(code.get(label, -1) for label in found.labels), -1])[found.codes]
    if (unknown := present & ~np.isin(strata, list(fit.inner.baselines))).any():
        k = int(np.argmax(unknown))
        raise MstateError(
            f"The fitted data have no rows in this patient's stratum for {tmat.graph.labels[k]}."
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
    if "strata" not in rows.columns or "strata" in columns_read(fit.inner.design.strata):
        return None
    given = numbers(rows["strata"], Subjects(rows.index, False))
    in_fit = sorted(fit.inner.baselines)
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


def _constant_by_transition(
    values: pd.Series, transition: Ints, n_transitions: int
) -> ExtensionArray | None:
    """Return the value that a fitted column has for each transition, unless it has several."""
    example = np.zeros(n_transitions, dtype=np.int64)
    example[transition] = np.arange(len(transition))
    codes = pd.factorize(values)[0]
    return values.array.take(example) if (codes == codes[example][transition]).all() else None
