"""A model's states and the coding of its covariates, as parts of a document."""

import numpy as np

from ..formulas.design import Column, Design
from ..formulas.syntax import parse_expression
from ..prediction.structure import Coefficient, Structure
from ..states.matrix import TransitionMatrix, tmat_of_moves
from .saved import Document, Saved, require


def write_design(design: Design) -> Document:
    """Describe the columns of a formula, and what it learnt."""
    columns = [
        {"name": each.name, "term": each.term, "parts": each.parts} for each in design.columns
    ]
    return {
        "columns": columns,
        "strata": design.strata,
        "offsets": design.offsets,
        "coding": design.memory,
    }


def read_design(saved: Saved) -> Design:
    """Rebuild a design, whose expressions can call only what formulas offer."""
    columns = []
    for each in saved["columns"].each():
        pairs = (part.each() for part in each["parts"].each())
        parts = tuple((expression.text(), index.whole()) for expression, index in pairs)
        require(all(index >= 0 for _, index in parts), "a column")
        columns.append(Column(each["name"].text(), each["term"].text(), parts))
    strata, offsets = saved["strata"].texts(), saved["offsets"].texts()
    design = Design(tuple(columns), strata, offsets, dict(saved["coding"].mapping()))
    for expression in (*design.expressions, *design.strata):
        parse_expression(expression)
    return design


def write_tmat(tmat: TransitionMatrix) -> Document:
    """Describe a transition matrix."""
    moves = np.column_stack([tmat.graph.origin, tmat.graph.target])
    return {"states": tmat.states, "transitions": moves.tolist()}


def read_tmat(saved: Saved) -> TransitionMatrix:
    """Rebuild a transition matrix."""
    states = saved["states"].texts()
    moves = np.array([pair.positions(len(states)) for pair in saved["transitions"].each()])
    return tmat_of_moves(len(states), moves, states)


def write_structure(structure: Structure) -> Document:
    """Describe the form of a model. A stratum without rows has null for its times."""
    effects = zip(structure.column_of.tolist(), structure.coefficients, strict=True)
    return {
        **write_tmat(structure.tmat),
        "clock": structure.clock,
        "design": write_design(structure.design),
        "coefficients": [{"column": j, "transitions": each.transitions} for j, each in effects],
        "baseline_groups": structure.baseline,
        "entry_columns": structure.entry,
        "strata": structure.strata,
        "follow_up": [None if np.isnan(t) else t for t in structure.follow_up],
        "first_entry": [None if np.isnan(t) else t for t in structure.first_entry],
        "unseen": structure.unseen,
        "form": structure.form,
        "counts_zero": structure.counts_zero,
        "cause": structure.cause,
    }


def read_structure(saved: Saved) -> Structure:
    """Rebuild the form of a model."""
    tmat, design, cause = read_tmat(saved), read_design(saved["design"]), saved.get("cause")
    coefficients = tuple(
        Coefficient(
            design.columns[each["column"].position(len(design.columns))],
            each["transitions"].positions(tmat.n_transitions),
        )
        for each in saved["coefficients"].each()
    )
    structure = Structure(
        tmat=tmat,
        clock=saved["clock"].choice("forward", "reset"),
        design=design,
        coefficients=coefficients,
        baseline=saved["baseline_groups"].wholes(),
        entry=tuple(names.texts() for names in saved["entry_columns"].each()),
        strata=saved["strata"].texts(),
        follow_up=_read_times(saved["follow_up"]),
        unseen=saved["unseen"].positions(len(coefficients)),
        first_entry=_read_times(saved["first_entry"]),
        form=saved["form"].choice("product", "exponential"),
        counts_zero=saved["counts_zero"].flag(),
        cause=cause.choice(*tmat.states) if cause else None,
    )
    by_transition, n_strata = (structure.baseline, structure.entry), len(structure.follow_up)
    require(all(len(each) == tmat.n_transitions for each in by_transition), "a list by transition")
    require(len(structure.first_entry) in (0, n_strata), "a list by stratum")
    require(0 < n_strata <= max(len(structure.strata), 1), "a list by stratum")
    return structure


def _read_times(saved: Saved) -> tuple[float, ...]:
    return tuple(np.nan if each.value is None else each.finite() for each in saved.each())
