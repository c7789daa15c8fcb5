"""Models as documents of plain values and arrays, and back: version 1 of the file format.

Every key is spelt out here, so that a change inside the package cannot change the format. Reading
checks each shape and position, because the compiled loops trust theirs.
"""

from dataclasses import astuple
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..cox.baseline import Baseline
from ..cox.newton import Solution
from ..cox.regression import Regression
from ..formulas.design import Column, Design
from ..formulas.sample import LeftOut
from ..formulas.syntax import parse_expression
from ..models.finegray.crr import FineGrayFit, FittedFineGray
from ..models.finegray.incidence import Subdistribution
from ..models.finegray.time_effects import TimeEffects
from ..models.multistate.model import FittedStates, MsCox
from ..models.multistate.training import Replicates
from ..prediction.rates import Rates
from ..prediction.structure import Coefficient, Structure
from ..states.matrix import tmat_of_moves

Document = dict[str, Any]


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} does not fit the rest")


def _array(value: Any, *shape: int, dtype: type = np.float64) -> np.ndarray:
    array: np.ndarray = np.array(value, dtype=dtype)
    fits = array.ndim == len(shape) and all(
        n in (-1, size) for n, size in zip(shape, array.shape, strict=True)
    )
    _require(fits and np.isfinite(array).all(), "an array")
    return array


def _positions(values: Any, size: int) -> tuple[int, ...]:
    _require(all(isinstance(value, int) and 0 <= value < size for value in values), "a position")
    return tuple(values)


def _write_regression(fit: Regression) -> Document:
    solution, left_out = fit.inner.solution, fit.inner.left_out
    return {
        "formula": fit.formula,
        "n": fit.n,
        "n_events": fit.n_events,
        "left_out": astuple(left_out),
        "names": fit.inner.names,
        "terms": fit.inner.terms,
        "coef": solution.beta,
        "estimated": solution.active,
        "infinite": solution.infinite,
        "naive_var": solution.variance,
        "robust_var": fit.inner.robust,
        "loglik": solution.loglik,
        "score_test": solution.score_test,
        "iterations": solution.iterations,
        "converged": solution.converged,
    }


def _read_sizes(saved: Document) -> tuple[str, int, int]:
    return str(saved["formula"]), int(saved["n"]), int(saved["n_events"])


def _read_regression(saved: Document) -> Document:
    p, (null, fitted) = len(saved["names"]), saved["loglik"]
    solution = Solution(
        beta=_array(saved["coef"], p),
        active=_array(saved["estimated"], p, dtype=bool),
        variance=_array(saved["naive_var"], p, p),
        loglik=(float(null), float(fitted)),
        score_test=float(saved["score_test"]),
        iterations=int(saved["iterations"]),
        converged=bool(saved["converged"]),
        infinite=_array(saved["infinite"], p, dtype=bool),
    )
    return {
        "left_out": LeftOut(*map(int, saved["left_out"])),
        "names": tuple(map(str, saved["names"])),
        "terms": tuple(map(str, saved["terms"])),
        "solution": solution,
        "robust": None if saved["robust_var"] is None else _array(saved["robust_var"], p, p),
        "rows": None,
    }


def _write_design(design: Design) -> Document:
    columns = [
        {"name": each.name, "term": each.term, "parts": each.parts} for each in design.columns
    ]
    return {
        "columns": columns,
        "strata": design.strata,
        "offsets": design.offsets,
        "coding": design.memory,
    }


def _read_design(saved: Document) -> Design:
    columns = tuple(
        Column(
            str(each["name"]),
            str(each["term"]),
            tuple((str(text), int(i)) for text, i in each["parts"]),
        )
        for each in saved["columns"]
    )
    design = Design(columns, tuple(saved["strata"]), tuple(saved["offsets"]), dict(saved["coding"]))
    for expression in (*design.expressions, *design.strata):
        parse_expression(expression)
    return design


def _write_baseline(baseline: Baseline, with_errors: bool = True) -> Document:
    errors = {"variance": baseline.variance, "slope": baseline.slope} if with_errors else {}
    coding = {
        "columns": baseline.columns.tolist(),
        "centre": baseline.centre.tolist(),
        "offset": baseline.offset,
    }
    return {
        "time": baseline.time,
        "hazard": baseline.hazard,
        "last_time": baseline.last_time,
        **coding,
        **errors,
    }


def _read_baseline(saved: Document, p: int, with_errors: bool = True) -> Baseline:
    time = _array(saved["time"], -1)
    columns = np.array(_positions(saved["columns"], p), dtype=np.int64)
    hazard, nothing = _array(saved["hazard"], len(time)), np.zeros(0)
    _require(
        (np.diff(time) > 0).all() and (np.diff(columns) > 0).all() and (hazard >= 0).all(),
        "a baseline",
    )
    return Baseline(
        time=time,
        hazard=hazard,
        variance=_array(saved["variance"], len(time)) if with_errors else nothing,
        columns=columns,
        slope=_array(saved["slope"], len(time), len(columns)) if with_errors else nothing,
        centre=_array(saved["centre"], len(columns)),
        offset=float(saved["offset"]),
        last_time=float(saved["last_time"]),
        events=nothing,
        at_risk=nothing,
    )


def _write_baselines(rates: Rates, with_errors: bool) -> list[Document]:
    return [
        {"group": group, "stratum": q, **_write_baseline(b, with_errors)}
        for (group, q), b in rates.baselines.items()
    ]


def _read_rates(
    structure: Structure, beta: Floats, saved: list[Document], with_errors: bool
) -> Rates:
    baselines = {}
    for each in saved:
        key = (
            *_positions([each["group"]], len(structure.baseline)),
            *_positions([each["stratum"]], len(structure.follow_up)),
        )
        baselines[key[0], key[1]] = baseline = _read_baseline(each, len(beta), with_errors)
        for own, group in zip(structure.acting_on, structure.baseline, strict=True):
            _require(group != key[0] or np.isin(own, baseline.columns).all(), "a baseline")
    _require(baselines, "the list of baselines")
    return Rates(structure, beta, baselines)


def write_mscox(model: MsCox, n_replicates: int) -> Document:
    """Describe a multi-state model, with the first of the bootstrap fits that it has made."""
    structure, tmat = model.inner.rates.structure, model.tmat
    replicates = [
        fit and {"coef": fit.beta, "baselines": _write_baselines(fit, False)}
        for fit in model.inner.replicates.fits[:n_replicates]
    ]
    return {
        "kind": "mscox",
        **_write_regression(model),
        "ties": model.ties,
        "concordance": model.inner.concordance,
        "states": tmat.states,
        "transitions": np.column_stack([tmat.graph.origin, tmat.graph.target]).tolist(),
        "clock": structure.clock,
        "design": _write_design(structure.design),
        "coefficients": [
            {"column": column, "transitions": each.transitions}
            for column, each in zip(
                structure.column_of.tolist(), structure.coefficients, strict=True
            )
        ],
        "baseline_groups": structure.baseline,
        "entry_columns": structure.entry,
        "strata": structure.strata,
        "follow_up": np.nan_to_num(structure.follow_up).tolist(),
        "unseen": structure.unseen,
        "baselines": _write_baselines(model.inner.rates, True),
        "replicates": replicates,
    }


def read_mscox(saved: Document) -> MsCox:
    """Rebuild a multi-state model."""
    common, design, states = _read_regression(saved), _read_design(saved["design"]), saved["states"]
    pairs = np.array([_positions(pair, len(states)) for pair in saved["transitions"]])
    tmat, beta = tmat_of_moves(len(states), pairs, states), common["solution"].beta
    present = {each["stratum"] for each in saved["baselines"]}
    structure = Structure(
        tmat=tmat,
        clock=str(saved["clock"]),
        design=design,
        coefficients=tuple(
            Coefficient(design.columns[each["column"]], _positions(each["transitions"], len(pairs)))
            for each in saved["coefficients"]
        ),
        baseline=tuple(map(int, saved["baseline_groups"])),
        entry=tuple(tuple(map(str, names)) for names in saved["entry_columns"]),
        strata=tuple(map(str, saved["strata"])),
        follow_up=tuple(
            float(t) if q in present else np.nan for q, t in enumerate(saved["follow_up"])
        ),
        unseen=_positions(saved["unseen"], len(beta)),
    )
    _require(len(structure.baseline) == len(structure.entry) == len(pairs), "a list by transition")
    _require(
        len(structure.coefficients) == len(beta) and structure.clock in ("forward", "reset"),
        "the structure",
    )
    fits = [
        each and _read_rates(structure, _array(each["coef"], len(beta)), each["baselines"], False)
        for each in saved["replicates"]
    ]
    rates = _read_rates(structure, beta, saved["baselines"], True)
    inner = FittedStates(**common, rates=rates, replicates=Replicates(None, 0, fits))
    share, se = saved["concordance"]
    vars(inner)["concordance"] = float(share), float(se)
    return MsCox(*_read_sizes(saved), inner, str(saved["ties"]))


def write_crr(fit: FineGrayFit) -> Document:
    """Describe a Fine-Gray model. A function of time is kept as its values at the event times."""
    model, changing = fit.inner.rates, fit.inner.rates.over_time
    return {
        "kind": "crr",
        **_write_regression(fit),
        "cause": fit.cause,
        "n_competing": fit.n_competing,
        "design": _write_design(model.structure.design),
        "baseline": _write_baseline(model.baselines[0, 0]),
        "time_effects": changing
        and {"design": _write_design(changing.design), "basis": changing.basis},
    }


def read_crr(saved: Document) -> FineGrayFit:
    """Rebuild a Fine-Gray model."""
    common = _read_regression(saved)
    design = _read_design(saved["design"])
    changing = saved["time_effects"]
    beta, fixed = common["solution"].beta, len(design.columns)
    baseline = _read_baseline(saved["baseline"], len(beta))
    if changing is not None:
        basis = _array(changing["basis"], len(baseline.time), len(beta) - fixed)
        changing = TimeEffects(common["names"][fixed:], _read_design(changing["design"]), basis)
    _require(fixed + (len(changing.design.columns) if changing else 0) == len(beta), "the design")
    _require(common["robust"] is not None, "the variance")
    rates = Subdistribution.of(str(saved["cause"]), design, baseline, beta, changing)
    inner = FittedFineGray(**common, rates=rates, risk_sets=None)
    return FineGrayFit(*_read_sizes(saved), inner, int(saved["n_competing"]))
