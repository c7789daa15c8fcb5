"""What a formula learnt from the data, as far as it can be published."""

import re
from dataclasses import replace
from typing import cast

import numpy as np

from ...core.errors import MstateError, listing
from ...formulas.coding import Memory
from ...formulas.design import Design
from ...formulas.expressions import Node
from ...formulas.syntax import parse_expression
from ...formulas.values import Learnt
from .rounding import down_to, round_unit

_SUMS = ("mean", "sd", "scale", "poly", "ridge")
"""Functions that learn only sums over all patients."""


def publishable(design: Design, strata: tuple[str, ...]) -> Design:
    """Keep only the coding that predictions use, and refuse any that shows a patient's value.

    The patients at the levels of the terms, and in the ``strata``, are counted elsewhere.
    """
    expressions = (*design.expressions, *design.strata)
    nodes = [node for each in expressions for node in parse_expression(each).walk()]
    used = {f"{what}{node.key}" for node in nodes for what in ("", "learnt ", "names ", "read ")}
    used |= {f"seen {expression}" for expression in expressions}
    memory = {key: value for key, value in design.memory.items() if key in used}
    for node in nodes:
        if learnt := cast(Learnt, memory.get(f"learnt {node.key}")):
            memory[f"learnt {node.key}"] = _without_own_values(node, learnt)
    counted, unused = _levels_of_terms(design)
    counted |= {"TRUE", "FALSE", *strata, *(p for s in strata for p in re.split(", |=", s))}
    counted |= {part for stratum in strata for part in stratum.split(", ")}
    hidden = {label: f"(unused {i + 1})" for i, label in enumerate(sorted(unused - counted))}
    for node in nodes:
        if labels := _labels(design.memory, node):
            kept = cast(dict[str, object], design.memory[node.key])
            allowed = counted if kept["numbers"] else counted | set(hidden)
            if unknown := [label for label in labels if label not in allowed]:
                raise MstateError(
                    f"The coding of {node.text or node.name} lists {listing(unknown)}, which may "
                    "describe few patients. Make the covariate a column of the data, with only "
                    "the levels that the fit uses, and fit again."
                )
            memory[node.key] = kept | {"labels": [hidden.get(label, label) for label in labels]}
    return replace(design, memory=memory)


def _labels(memory: Memory, node: Node) -> list[str]:
    return cast(dict[str, list[str]], memory.get(node.key, {})).get("labels", [])


def _levels_of_terms(design: Design) -> tuple[set[str], set[str]]:
    """Return the levels that fitted rows have, and those that only other rows can have."""
    counted: set[str] = set()
    unused: set[str] = set()
    for expression in design.expressions:
        seen = cast(list[int], design.memory.get(f"seen {expression}", []))
        for code, label in enumerate(_labels(design.memory, parse_expression(expression))):
            (counted if code in seen else unused).add(label)
    return counted, unused


def _without_own_values(node: Node, learnt: Learnt) -> Learnt:
    """Round a spline's knots, and refuse other extremes and quantiles, on which a step may rest.

    The coefficients stay as they are, so coarser knots would bias every prediction.
    """
    if node.calls(*_SUMS) or set(learnt) == {"levels"}:
        return learnt
    if "ends" not in learnt:
        raise MstateError(
            f"{node.text} takes extremes or quantiles from the data, which are single patients' "
            "values. Write round numbers in its place, and fit again."
        )
    given = {name.replace(".", "_") for name, _ in node.keywords}
    if node.calls("pspline"):
        return learnt if "Boundary_knots" in given else _with_round_ends(learnt)
    places = np.array([learnt["ends"][0], *learnt["knots"], learnt["ends"][1]])
    gaps = np.abs(places[:, None] - places)
    units = [round_unit(own[own > 0].min() / 200) for own in gaps]
    low, *knots, high = (down_to(x + unit / 2, unit) for x, unit in zip(places, units, strict=True))
    return {
        **learnt,
        "knots": learnt["knots"] if "knots" in given else knots,
        "ends": learnt["ends"] if "Boundary_knots" in given else [low, high],
    }


def _with_round_ends(learnt: Learnt) -> Learnt:
    """Round the ends of evenly spaced knots, and move the knots along."""
    first, last = learnt["ends"]
    unit = round_unit((last - first) / 500)
    low, high = (down_to(end + unit / 2, unit) for end in (first, last))
    knots = [low + (knot - first) * (high - low) / (last - first) for knot in learnt["knots"]]
    return {**learnt, "ends": [low, high], "knots": knots}
