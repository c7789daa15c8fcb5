"""Regression of pseudo-values on the covariates known at the landmark."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.aliases import Data, PerRow, States, Times
from ...core.arguments import public
from ...core.arrays import Floats, Ints, root
from ...core.display import Report, Result
from ...core.errors import MstateError, count, listing, one_of, show
from ...core.intervals import chi_square_p, critical_value
from ...core.tables import vector
from ...curves.pseudo import PseudoValues
from ...formulas.design import Design, columns_read, design_matrix, offset_of
from ...formulas.rows import Rows
from ...formulas.scope import Scope
from ...formulas.syntax import Formula
from ...prepare.history import History, read_history
from ...states.matrix import TransitionMatrix
from ..landmark.known import Measurements
from ..multistate.coding import read_formula
from .equations import LINKS, solve

_NO_INTERCEPT = re.compile(r"(-\s*1|(^|[~+])\s*0)\s*($|[-+])")


@dataclass(frozen=True, repr=False, eq=False)
class PseudoFit(Result):
    """A regression on pseudo-values; the result of ``pseudo_regression``.

    Attributes
    ----------
    formula, link : str
    coef : Series
    var : DataFrame
        The sandwich covariance of the coefficients.
    n : int
        The subjects used.
    notes : tuple of str
        The printout's lines on the outcome and the subjects.
    design
        The coding of the covariates, for ``table`` and ``pool``.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> fit = ms.pseudo_regression("treat", prothr, "Death", 1000)
    >>> fit.summary().loc["treatPrednisone", ["odds_ratio", "lower", "upper"]].round(2).tolist()
    [0.74, 0.5, 1.09]
    """

    formula: str
    link: str
    coef: pd.Series
    var: pd.DataFrame
    n: int
    notes: tuple[str, ...]
    design: Design | None = None

    @property
    def se(self) -> pd.Series:
        """The sandwich standard errors."""
        return pd.Series(root(np.diag(self.var)), self.coef.index, name="se")

    def summary(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return a row per coefficient.

        ``lower`` and ``upper`` bound its exponential: the ``odds_ratio`` (logit), ``ratio`` (log)
        or ``hazard_ratio`` (cloglog). Under the identity link they bound the coefficient.
        """
        coef, se, name = self.coef, self.se, LINKS[self.link].ratio_name
        margin, z = critical_value(conf_int) * se, coef / se
        table = {"coef": coef, "se": se, "z": z, "p": chi_square_p(z.to_numpy() ** 2, 1)}
        bounds = {"lower": coef - margin, "upper": coef + margin}
        if name is not None:
            with np.errstate(over="ignore"):
                bounds = {key: np.exp(value) for key, value in {name: coef, **bounds}.items()}
        return pd.DataFrame(table | bounds)

    def to_frame(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return the summary with the terms as a column."""
        return self.summary(conf_int).reset_index()

    def _report(self) -> Report:
        heading = f"Regression on pseudo-values ({self.link} link): {self.formula}"
        table = self.summary().rename_axis(None)
        return [heading, *self.notes, "", table, "", "Standard errors are robust."]


@public
def pseudo_regression(
    formula: str,
    long: Data,
    to: States,
    times: Times,
    link: str = "logit",
    *,
    s: float = 0,
    from_: States | None = None,
    measure: str = "probability",
    method: str = "infinitesimal",
    cluster: PerRow | None = None,
    trans: TransitionMatrix | None = None,
) -> PseudoFit:
    """Regress the probability of a state, or the time spent in it, on covariates.

    It solves estimating equations for the pseudo-values, with working independence and equal
    variances, as R's ``geese`` does by default. Censoring must not depend on the covariates.

    Parameters
    ----------
    formula : str
        A right side. Covariates are as last measured at ``s``. A subject who lacks one counts
        towards the pseudo-values, but is left out of the regression.
    to : one state, or several to add up
    times : numbers
        Several times share the effects. Each after the first adds a term to the intercept.
    link : 'logit', 'log', 'cloglog' or 'identity'
        For a time in state, 'logit' and 'cloglog' apply to its share of the time since ``s``.
    s, from_, measure, method
        As in ``pseudo``.
    cluster : column name or values
        The independent units, if they are not the subjects.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> days = ms.pseudo_regression(
    ...     "treat", prothr, "Normal", 2000, "identity", measure="time_in_state"
    ... )
    >>> days.coef.round().to_dict()
    {'(Intercept)': 815.0, 'treatPrednisone': 158.0}
    """
    one_of("link", link, tuple(LINKS))
    history = read_history(long, trans)
    parsed = read_formula(formula, history, "pseudo_regression")
    if _NO_INTERCEPT.search(parsed.without("pseudo_regression", "strata").text):
        raise MstateError(f"pseudo_regression always has an intercept, unlike {formula!r}.")
    if not (states := history.tmat.graph.names(to)):
        raise MstateError("to must name at least one state.")
    found = PseudoValues.of(history, times, s, from_, measure, method)
    rows, unit = _subjects(history, parsed, found, cluster)
    used, left_out, n_times = rows.used, rows.left_out, len(found.times)
    y = found.values([history.tmat.states.index(name) for name in states]).sum(axis=1)[used]
    span = found.times - found.curve.origin if found.integrate else np.ones(n_times)
    _require_doubt(y / span, found.times, states)

    design = Design.learn(parsed, rows.scope, used)
    x, offset, names = _design(design, rows, found.times)
    top = np.tile(span if link in ("logit", "cloglog") else np.ones(n_times), len(y))
    beta, variance = solve(x, y.ravel(), top, offset, unit.repeat(n_times), LINKS[link], names)
    notes = (
        f"{'Time in' if found.integrate else 'Probability of'} {' or '.join(states)} at "
        f"{listing(found.times, 12)}, from time {found.curve.origin:g}; {method} pseudo-values",
        count(len(y), "subject"),
        *left_out.lines(),
    )
    coef = pd.Series(beta, pd.Index(names, name="term"), name="coef")
    var = pd.DataFrame(variance, names, names)
    return PseudoFit(parsed.text, link, coef, var, len(y), notes, design)


def _subjects(
    history: History, formula: Formula, found: PseudoValues, cluster: PerRow | None
) -> tuple[Rows, Ints]:
    """Return a row per subject with the covariates at the landmark, and the units of those used."""
    names = columns_read(filter(None, [*formula.expressions, formula.cluster]))
    known = Measurements(history, names).at(found.curve.origin, history.subject[found.rows])
    rows = Rows(Scope(known), None, None)
    rows.drop_incomplete(formula.expressions)
    if cluster is not None:
        cluster = _cluster_of_each(history, vector(cluster, history.data, "cluster"), found.rows)
    clusters = rows.read_clusters(cluster, formula)
    rows.require_rows()
    unit = (np.arange(len(known)) if clusters is None else clusters)[rows.used]
    if not np.ptp(unit):
        raise MstateError("A robust variance needs more than one subject or cluster.")
    return rows, unit


def _cluster_of_each(history: History, values: pd.Series, rows: Ints) -> pd.Series:
    """Pick each subject's cluster, having checked that they have only one."""
    kinds = values.groupby(history.subject).transform("nunique").to_numpy()
    if (several := kinds[rows] > 1).any():
        who = Scope(history.data).subjects.name(rows[several])
        raise MstateError(f"cluster changes over time for {who}. Give each subject one.")
    return values.groupby(history.subject).transform("first").iloc[rows].reset_index(drop=True)


def _require_doubt(shares: Floats, times: Floats, states: list[str]) -> None:
    if (certain := np.ptp(shares, axis=0) < 1e-9).any():
        raise MstateError(
            f"The outcome {listing(states)} is the same for every subject at "
            f"{listing(times[certain])}, so there is nothing to regress. Choose other times or "
            "states."
        )


def _design(design: Design, rows: Rows, times: Floats) -> tuple[Floats, Floats, list[str]]:
    """Return a row per subject and time of the design and of the offset, and the columns' names."""
    columns = design.columns
    x = design_matrix(columns, rows.scope)[rows.used]
    intercepts = np.eye(len(times))
    intercepts[:, 0] = 1
    offset = offset_of(design.offsets, rows.scope)
    offset = np.zeros(len(x)) if offset is None else offset[rows.used]
    names = ["(Intercept)", *(f"time={show(time)}" for time in times[1:].tolist())]
    x = np.hstack([np.tile(intercepts, (len(x), 1)), x.repeat(len(times), axis=0)])
    return x, offset.repeat(len(times)), [*names, *(column.name for column in columns)]
