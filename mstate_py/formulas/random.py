"""Reading random intercepts: frailty(), and coxme's (1 | group)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Ints
from ..core.errors import MstateError, flag, listing, one_of
from ..core.tables import column
from .design import Column
from .expressions import Node, parse_expression
from .penalties import one_number
from .rows import Rows
from .scope import Scope
from .values import Factor, Value, as_factor, crossed

_OPTIONS = ("distribution", "theta", "method", "sparse", "eps")
_ESTIMATORS = {"gamma": "em", "gaussian": "reml"}


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """An effect on the log hazard for each group, independent between groups.

    ``codes`` gives each row of the data its place among the ``labels``, or -1 if the term does not
    act on it. ``variance`` is None if it is to be estimated: by maximum likelihood, unless
    ``reml``. For 'gamma' it is that of the effect's exponential, whose mean is 1. ``sparse`` says
    whether the term's information counts as diagonal; None leaves that to its size. The values
    of the ``expressions`` make up a group.
    """

    name: str
    codes: Ints
    labels: Sequence[Hashable]
    distribution: str = "gaussian"
    variance: float | None = None
    reml: bool = False
    sparse: bool | None = None
    expressions: tuple[str, ...] = ()

    def within(self, used: Bools) -> "RandomTerm":
        """Return the term for some rows, with only the groups that occur in them."""
        present = Factor(self.codes, self.labels).present(used)
        if len(present) < 2:
            raise MstateError(
                f"{self.name} has only one group in the rows used, so it can have no random effect."
            )
        place = np.full(len(self.labels) + 1, -1)
        place[present] = np.arange(len(present))
        codes = np.where(used, place[self.codes], -1)
        return replace(self, codes=codes, labels=[self.labels[code] for code in present])


def read_random_terms(expressions: Sequence[str], rows: Rows) -> list[RandomTerm]:
    """Read a formula's random terms, and leave out the rows whose group is missing."""
    # Evaluated apart, so that the fitted coding does not come to hold the subjects' ids.
    scope, terms = Scope(rows.scope.data), list[RandomTerm]()
    for node in map(parse_expression, expressions):
        if node.calls("("):
            terms += [_intercepts(*each, scope) for each in _groupings(node.args[0].args[1])]
        else:
            terms.append(_frailty(node, scope))
    if len({term.name for term in terms}) < len(terms):
        raise MstateError(f"A random effect stands twice among {listing(t.name for t in terms)}.")
    for term in terms:
        rows.drop(term.codes < 0)
    return terms


def read_groups(node: Node, scope: Scope) -> Factor:
    """Evaluate a grouping. Whole ids stay as they are, since floats would merge long ones."""
    if (name := _plain_column(node)) is not None:
        values = column(scope.data, name)
        if pd.api.types.infer_dtype(values) == "integer":
            return as_factor(values)
    return as_factor(scope.value(node))


def is_factor_of(fixed: Column, expressions: Sequence[str]) -> bool:
    """Say whether a column of a design marks one of the groups that some expressions make."""
    if len(fixed.parts) != 1 or len(expressions) != 1 or fixed.name == fixed.term:
        return False
    name = _plain_column(parse_expression(expressions[0]))
    return name is not None and name == _plain_column(parse_expression(fixed.parts[0][0]))


def fixed_and_random(name: str) -> MstateError:
    """Return the error for groups whose fixed effects leave nothing to their random ones."""
    return MstateError(
        f"{name} is both a fixed factor and a random effect, so its variance cannot be estimated. "
        "Keep one of the two."
    )


def _plain_column(node: Node) -> str | None:
    """Name the column that an expression is, perhaps within factor()."""
    if node.calls("factor", "as.factor") and len(node.args) == 1 and not node.keywords:
        node = node.args[0]
    return node.name if node.kind == "column" else None


def _groupings(node: Node) -> list[tuple[str, list[Node]]]:
    """List the name and the columns of each grouping: a/b stands for that of a and b, then a."""
    if not node.calls("Div", "sequence"):
        return [(node.name if node.kind == "column" else node.text, [node])]
    outer, inner = map(_groupings, node.args)
    if len(inner) > 1:
        raise MstateError(f"Write nested groups as a/b/c, not as {node.text}.")
    finest = (node.text, outer[0][1] + inner[0][1])
    return [finest, *outer] if node.calls("Div") else [finest]


def _intercepts(name: str, columns: list[Node], scope: Scope) -> RandomTerm:
    factors = [read_groups(each, scope) for each in columns]
    texts = tuple(each.text for each in columns)
    if len(factors) == 1:
        return RandomTerm(name, factors[0].codes, factors[0].levels, expressions=texts)
    codes = crossed(factors).codes
    found, first = np.unique(codes, return_index=True)
    parts = [np.array(each.labels, object)[each.codes[first[found >= 0]]] for each in factors]
    labels = ["/".join(each) for each in zip(*parts, strict=True)]
    return RandomTerm(name, codes, labels, expressions=texts)


def _frailty(node: Node, scope: Scope) -> RandomTerm:
    try:
        if len(node.args) not in (1, 2):
            raise MstateError("it takes one column of groups, and then its options by name")
        options = dict(zip(_OPTIONS, map(scope.constant, node.args[1:]), strict=False))
        for name, value in node.keywords:
            name = "distribution" if "distribution".startswith(name) else name
            options[one_of("an option", name, _OPTIONS)] = scope.constant(value)
        if "." in node.name:
            options.setdefault("distribution", node.name.partition(".")[2])
        return _with_options(_intercepts(*_groupings(node.args[0])[0], scope), options)
    except MstateError as error:
        raise MstateError(f"Cannot use {node.text}: {str(error).rstrip('.')}.") from None


def _with_options(term: RandomTerm, options: dict[str, Value]) -> RandomTerm:
    given = str(options.get("distribution", "gamma"))
    matches = [name for name in _ESTIMATORS if name.startswith(given)]
    distribution = one_of(
        "distribution", matches[0] if len(matches) == 1 else given, [*_ESTIMATORS]
    )
    theta = one_number("theta", options["theta"]) if "theta" in options else None
    method = _ESTIMATORS[distribution] if theta is None else "fixed"
    one_of("method", options.get("method", method), [method])
    one_number("eps", options.get("eps", 0.0))
    sparse = flag("sparse", options["sparse"]) if "sparse" in options else None
    return replace(
        term, distribution=distribution, variance=theta, reml=method == "reml", sparse=sparse
    )
