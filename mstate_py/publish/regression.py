"""Coefficients and their uncertainty, as parts of a document.

Every key is spelt out, so that a change inside the package cannot change the format.
"""

from __future__ import annotations

import copy
from dataclasses import astuple
from typing import TYPE_CHECKING, TypedDict, TypeVar

import numpy as np

from ..core.arrays import Floats
from ..cox.fitted import Fitted
from ..cox.influence import Influence
from ..cox.newton import Solution
from ..cox.regression import Regression
from ..formulas.sample import LeftOut
from ..prediction.rates import Rates
from .saved import Document, Saved, require

if TYPE_CHECKING:
    from scipy.sparse import csr_array

T = TypeVar("T")


class FittedFields(TypedDict):
    """The arguments of ``Fitted``."""

    left_out: LeftOut
    names: tuple[str, ...]
    terms: tuple[str, ...]
    solution: Solution
    robust: Floats | None
    rows: None
    notes: tuple[str, ...]


def altered(original: T, **values: object) -> T:
    """Copy a frozen object, setting fields, or the cached properties that its rows would give."""
    result = copy.copy(original)
    vars(result).update(values)
    return result


def write_solution(solution: Solution) -> Document:
    """Describe the maximum of a likelihood."""
    return {
        "coef": solution.beta,
        "estimated": solution.active,
        "infinite": solution.infinite,
        "naive_var": solution.variance,
        "loglik": solution.loglik,
        "score_test": solution.score_test,
        "iterations": solution.iterations,
        "converged": solution.converged,
    }


def read_solution(saved: Saved, p: int) -> Solution:
    """Rebuild a maximum over p coefficients."""
    return Solution(
        beta=saved["coef"].floats(p),
        active=saved["estimated"].flags(p),
        variance=saved["naive_var"].floats(p, p),
        loglik=read_pair(saved["loglik"]),
        score_test=saved["score_test"].number(),
        iterations=saved["iterations"].whole(),
        converged=saved["converged"].flag(),
        infinite=saved["infinite"].flags(p),
    )


def read_pair(saved: Saved) -> tuple[float, float]:
    """Read two statistics, such as the concordance and its error."""
    first, second = saved.each()
    return first.number(), second.number()


def write_regression(fit: Regression) -> Document:
    """Describe what every regression has, with the influence behind any robust errors."""
    inner = fit.inner
    return {
        "formula": fit.formula,
        "n": fit.n,
        "n_events": fit.n_events,
        "left_out": astuple(inner.left_out),
        "notes": inner.notes,
        "names": inner.names,
        "terms": inner.terms,
        **write_solution(inner.solution),
        "robust_var": inner.robust,
        "influence": write_influence(inner.influence),
    }


def read_sizes(saved: Saved) -> tuple[str, int, int]:
    """Return the first arguments of a ``Regression``."""
    return saved["formula"].text(), saved["n"].whole(), saved["n_events"].whole()


def read_fitted(saved: Saved) -> FittedFields:
    """Return the arguments that every ``Fitted`` takes."""
    names, robust = saved["names"].texts(), saved.get("robust_var")
    return {
        "left_out": LeftOut(*saved["left_out"].wholes()),
        "names": names,
        "terms": saved["terms"].texts(),
        "solution": read_solution(saved, len(names)),
        "robust": robust.floats(len(names), len(names)) if robust else None,
        "rows": None,
        "notes": saved["notes"].texts(),
    }


F = TypeVar("F", bound=Fitted)


def completed(inner: F, saved: Saved, rates: Rates) -> F:
    """Add what a fit works out from its rows: the influence, and any concordance."""
    inner = altered(inner, influence=read_influence(saved.get("influence"), rates))
    concordance = saved.get("concordance")
    return altered(inner, concordance=read_pair(concordance)) if concordance else inner


def write_influence(influence: Influence | None) -> Document | None:
    """Describe each unit's influence on the baselines and on β."""
    if influence is None:
        return None
    chains = [[_write_sparse(matrix) for matrix in chain] for chain in influence.chains]
    return {
        "on_coef": influence.on_beta,
        "chains": chains,
        "n_units": influence.n_units,
        "confined": influence.is_confined,
    }


def read_influence(saved: Saved | None, rates: Rates) -> Influence | None:
    """Rebuild an influence, each of whose chains must lead from the jumps to the units."""
    if saved is None:
        return None
    on_beta, chains = saved["on_coef"].floats(-1, len(rates.beta)), []
    for links in saved["chains"].each():
        chain, width = [], sum(len(baseline.time) for baseline in rates.baselines.values())
        for link in links.each():
            chain.append(_read_sparse(link, width))
            width = chain[-1].shape[0]
        require(chain and width == len(on_beta), "the influence")
        chains.append(tuple(chain))
    is_confined = bool((flag := saved.get("confined")) and flag.flag())
    return Influence(on_beta, tuple(chains), saved["n_units"].whole(), is_confined)


def _write_sparse(matrix: csr_array) -> Document:
    return {
        "values": matrix.data,
        "columns": matrix.indices.astype(np.int64),
        "row_starts": matrix.indptr.astype(np.int64),
    }


def _read_sparse(saved: Saved, width: int) -> csr_array:
    from scipy.sparse import csr_array

    values = saved["values"].floats(-1)
    columns = saved["columns"].indices(len(values), width)
    starts = saved["row_starts"].indices(-1, len(values) + 1)
    is_whole = starts[0] == 0 and starts[-1] == len(values)
    require(is_whole and (np.diff(starts) >= 0).all(), "the influence")
    return csr_array((values, columns, starts), shape=(len(starts) - 1, width))
