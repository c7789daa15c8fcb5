"""A fit as rows that can be read, for forest plots and tables."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np
import pandas as pd

from ..core.arrays import Ints
from ..core.display import named, p_value
from ..core.errors import MstateError
from ..core.tables import level_name
from ..formulas.design import Column
from ..formulas.expressions import parse_expression
from .effect_terms import Setting, Terms, crossed_settings, ratio_columns, setting_text

Row = dict[str, object]
_MOST_SETTINGS = 12
_CURVES = ("ns", "bs", "poly", "pspline")
_FACTORS = ("factor", "as.factor", "ordered", "relevel", "droplevels", "C", "cut", "strata")
_TEXTS = ["transitions", "kind", "variable", "level", "at", "label", "name"]
_NUMBERS = ["coef", "se", "statistic", "df", "p"]


def effect_rows(terms: Terms, conf_int: float) -> pd.DataFrame:
    """Return a row for each ratio, reference level and joint test, by transition.

    A covariate with a spline or polynomial has ratios at a few values in place of its coefficients,
    and so has one that interacts with it. ``kind`` is 'ratio', 'reference' or 'test'. ``name`` is
    that of a row's coefficient, and is empty for all other rows. ``contrast`` holds a ratio's
    weights on the coefficients, and ``tested`` the positions of those in a test.
    """
    by_values, rows = _shown_by_values(terms), []
    done: set[object] = set()
    for j in range(len(terms.fitted.names)):
        if j >= len(terms.columns):
            name = terms.fitted.names[j]
            rows.append(_row(("",), "ratio", name, name=name) | _estimate(terms, j))
        elif names := [each for each in terms.reads[j] if each in by_values]:
            for name in names:
                for transition in terms.on[j]:
                    among = terms.coefficients(name, transition)
                    if (key := (name, *among)) not in done:
                        done.add(key)
                        rows += _rows_at_values(terms, name, among)
        elif (own := (terms.columns[j].term, terms.on[j])) not in done:
            done.add(own)
            same = [(c.term, on) == own for c, on in zip(terms.columns, terms.on, strict=True)]
            # ridge() holds several covariates, of which some may be shown by values.
            left = [by_values.isdisjoint(each) for each in terms.reads]
            rows += _rows_of_term(terms, np.flatnonzero(np.logical_and(same, left)))
    return _table(rows, conf_int)


def forest_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the coefficients under their names, and the rows that stand in for others."""
    is_coefficient = rows["name"] != ""
    plain = is_coefficient.groupby([rows["transition"], rows["variable"]], observed=True)
    kept = is_coefficient | ~plain.transform("any")
    texts = [
        {"test": _test_text(df, p), "reference": "1 (reference)"}.get(kind, "")
        for kind, df, p in zip(rows["kind"], rows["df"], rows["p"], strict=True)
    ]
    return rows.assign(term=rows["name"].where(is_coefficient, rows["label"]), text=texts)[kept]


def _test_text(df: float, p: float) -> str:
    if np.isnan(p):
        return "no test"
    return f"p {'< 0.001' if p < 0.001 else '= ' + p_value(p)} ({df:.3g} df)"


def _table(rows: list[Row], conf_int: float) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=[*_TEXTS, *_NUMBERS, "contrast", "tested"]).astype(
        dict.fromkeys(_NUMBERS, float)
    )
    ratios = ratio_columns(table["coef"].to_numpy(), table["se"].to_numpy(), conf_int)
    ratios["p"] = np.where(table["kind"] == "test", table["p"], ratios["p"])
    groups = pd.Series([", ".join(each) for each in table["transitions"]], dtype=object)
    table.insert(0, "transition", named(*pd.factorize(groups)))
    table = table.assign(**ratios).drop(columns="z")
    return table.sort_values("transition", kind="stable", ignore_index=True)


def _shown_by_values(terms: Terms) -> set[str]:
    """Find the covariates whose coefficients cannot be read one by one."""
    curved: set[str] = set()
    alone: dict[tuple[str, str], set[str]] = {}
    for column, reads, on in zip(terms.columns, terms.reads, terms.on, strict=True):
        for node in (parse_expression(expression) for expression, _ in column.parts):
            curved.update(node.columns() if node.calls(*_CURVES) else ())
        for transition in on if len(reads) == 1 else ():
            alone.setdefault((reads[0], transition), set()).add(column.term)
    curved |= {name for (name, _), own in alone.items() if len(own) > 1} - set(terms.barred)
    curved = {name for name in curved if terms.covariate(name).is_known}
    partners = {each for own in terms.reads if curved & set(own) for each in own}
    return {name for name in curved | partners if _can_be_shown(terms, name)}


def _can_be_shown(terms: Terms, name: str) -> bool:
    """Say whether the default values are known, few enough, and such as the fit can code."""
    covariate, among = terms.covariate(name), terms.coefficients(name)
    try:
        terms.require_ratio(name)
        choices = {
            each: terms.covariate(each).settings()[0] for each in terms.partners(name, among)
        }
        if math.prod(map(len, choices.values())) > _MOST_SETTINGS:
            return False
        for at in crossed_settings(choices):
            terms.changes(name, covariate.few(), covariate.reference()[0], at, among)
    except MstateError:
        return False
    return True


def _rows_at_values(terms: Terms, name: str, among: Ints) -> Iterator[Row]:
    """Compare a few values with the reference, at each default setting of any partners."""
    covariate, partners = terms.covariate(name), terms.partners(name, among)
    values, reference = covariate.few(), covariate.reference()[0]
    on = tuple(k for k in terms.transitions if np.array_equal(terms.coefficients(name, k), among))
    for at in crossed_settings({each: terms.covariate(each).settings()[0] for each in partners}):
        change, offset = terms.changes(name, values, reference, at, among)
        for value, own, coef, se in zip(
            values, change, *terms.log_ratios(change, offset), strict=True
        ):
            kind = "reference" if value == reference else "ratio"
            row = _row(on, kind, name, level_name(value), at)
            yield row | {"coef": coef, "se": se, "contrast": own}
    if len(among) > 1:
        yield _row(on, "test", name, "overall") | _test(terms, among)
    shared = among[[len(terms.reads[j]) > 1 for j in among]]
    if 0 < len(shared) < len(among):
        yield _row(on, "test", name, f"interaction with {', '.join(partners)}") | _test(
            terms, shared
        )


def _rows_of_term(terms: Terms, among: Ints) -> Iterator[Row]:
    """Give a term's coefficients, after a factor's reference level and before a joint test."""
    columns, on = [terms.columns[j] for j in among], terms.on[among[0]]
    parts = columns[0].parts
    variable = " × ".join(_variable(terms, e) for e, _ in parts) or columns[0].name
    is_ridge = len(parts) == 1 and parse_expression(parts[0][0]).calls("ridge")
    if len(parts) == 1 and (labels := _labels(terms, parts[0][0])):
        taken = {each.parts[0][1] for each in columns}
        if 0 not in taken or len(taken) < len(labels):
            seen = cast(list[int], terms.design.memory.get(f"seen {parts[0][0]}", [0]))
            first = next((code for code in (*seen, 0) if code not in taken), 0)
            yield _row(on, "reference", variable, labels[first]) | _estimate(terms, None)
    for j, column in zip(among, columns, strict=True):
        if is_ridge:
            row = _row(on, "ratio", column.name, name=column.name)
        else:
            row = _row(on, "ratio", variable, _level(terms, column, len(among)), name=column.name)
        yield row | _estimate(terms, j)
    if not is_ridge:
        yield from _joint_tests(terms, variable, among)


def _joint_tests(terms: Terms, variable: str, own: Ints) -> Iterator[Row]:
    """Test a term together with all that hold its covariates, such as its interactions."""
    reads = set(terms.reads[own[0]])
    is_timed = any(parse_expression(e).calls("tt") for e, _ in terms.columns[own[0]].parts)
    holding = [j for j, each in enumerate(terms.reads) if reads <= set(each)]
    transitions: dict[tuple[int, ...], list[str]] = {}
    for k in terms.on[own[0]]:
        among = [j for j in holding if k in terms.on[j]] if reads and not is_timed else own
        transitions.setdefault(tuple(among), []).append(k)
    for tested, on in transitions.items():
        if len(tested) > 1:
            yield _row(tuple(on), "test", variable, "overall") | _test(terms, np.array(tested))


def _labels(terms: Terms, expression: str) -> list[str]:
    """Return the levels of an expression, or none if it is not a factor."""
    memory = terms.design.memory
    kept = cast(dict[str, list[str]], memory.get(parse_expression(expression).key, {}))
    return kept.get("labels", ["FALSE", "TRUE"] if f"seen {expression}" in memory else [])


def _variable(terms: Terms, expression: str) -> str:
    """Name a factor by its column, without the functions that made it one."""
    node = parse_expression(expression)
    while node.calls(*_FACTORS) and node.args and len(set(node.columns())) == 1:
        node = node.args[0]
    return node.name if node.kind == "column" else expression


def _level(terms: Terms, column: Column, n_columns: int) -> str:
    levels = [labels[i] for expression, i in column.parts if (labels := _labels(terms, expression))]
    has_basis = any(parse_expression(e).calls(*_CURVES) for e, _ in column.parts)
    return column.name if has_basis and n_columns > 1 else " × ".join(levels)


def _estimate(terms: Terms, j: int | None) -> Row:
    """Give one coefficient or, for a reference level, none."""
    contrast = (np.arange(len(terms.fitted.names)) == j).astype(float)
    (coef,), (se,) = terms.log_ratios(contrast[None])
    return {"coef": coef, "se": se, "contrast": contrast}


def _test(terms: Terms, among: Ints) -> Row:
    return {**terms.test(among), "tested": among}


def _row(
    on: tuple[str, ...],
    kind: str,
    variable: str,
    level: str = "",
    at: Setting | None = None,
    name: str = "",
) -> Row:
    joint = ", " if kind == "test" else " = "
    label = variable + (joint + level) * bool(level) + (f" ({setting_text(at)})" if at else "")
    return dict(zip(_TEXTS, (on, kind, variable, level, at or {}, label, name), strict=True))
