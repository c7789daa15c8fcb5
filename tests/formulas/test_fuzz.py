"""Whatever is written in a formula, it gives a result or an MstateError."""

import json
import os
from contextlib import suppress

import numpy as np
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from mstate_py import MstateError
from mstate_py.core.errors import collect_warnings
from mstate_py.formulas.design import Design, design_matrix, offset_of, strata_of
from mstate_py.formulas.functions import PLAIN, REMEMBERING
from mstate_py.formulas.sample import Sample
from tests.formulas.test_grammar import DATA

EXAMPLES = settings(
    max_examples=int(os.environ.get("MSTATE_FUZZ_EXAMPLES", "100")), deadline=None, database=None
)
FUNCTIONS = [name for name in (*PLAIN, *REMEMBERING) if name[0].islower()]
FUNCTIONS += ["I", "C", "strata", "cluster", "Surv", *REMEMBERING]
KEYWORDS = [
    "df",
    "knots",
    "degree",
    "Boundary.knots",
    "raw",
    "levels",
    "labels",
    "exclude",
    "ref",
    "breaks",
    "right",
    "x",
    "by",
]
KEYWORDS += [
    "include.lowest",
    "dig.lab",
    "center",
    "scale",
    "na.rm",
    "probs",
    "length.out",
    "shortlabel",
    "memory",
]
SIGNS = ["+", "-", "*", "/", "^", ":", "%in%", "%%", "%/%", "==", "!=", "<", ">=", "&", "|"]
COLUMNS = [*DATA.columns]
CONSTANTS = [
    "0",
    "1",
    "2",
    "3",
    "0.5",
    "-1",
    "1e308",
    "NA",
    "Inf",
    "TRUE",
    "FALSE",
    "T",
    "'a'",
    "'mid'",
    "''",
    "c()",
    "c(1,2)",
    "c('a','b')",
    "0:2",
]

leaves = st.sampled_from(COLUMNS) | st.sampled_from(CONSTANTS)


def calls(inner):
    named = st.builds("{} = {}".format, st.sampled_from(KEYWORDS), inner)
    rest = st.lists(inner | named, max_size=2).map(lambda args: "".join(f", {a}" for a in args))
    first = st.sampled_from(COLUMNS) | inner
    return st.builds("{}({}{})".format, st.sampled_from(FUNCTIONS), first, rest)


def operations(inner):
    return st.builds("({} {} {})".format, inner, st.sampled_from(SIGNS), inner)


expressions = st.recursive(leaves, lambda inner: calls(inner) | operations(inner), max_leaves=5)
pieces = st.sampled_from([*COLUMNS, *CONSTANTS, *SIGNS, *"()[],=~.`'\\! ", "log(", "a::", "not "])


def use(formula):
    """Code the data. If that is not refused, one row alone must be coded as it was in the fit."""
    with suppress(MstateError), collect_warnings():
        sample = Sample(formula, DATA)
        sample.read_clusters(None, sample.formula)
        sample.read_events()
        design = Design.learn(sample.formula, sample.scope, sample.used)
        values = design_matrix(design.columns, sample.scope)
        strata_of(design.strata, sample.scope)
        offset_of(design.offsets, sample.scope)
        with suppress(MstateError):
            sample.groups()
        json.dumps(design.memory)
        row = np.flatnonzero(sample.used)[-1:]
        try:
            alone = design.matrix(design.scope(DATA.iloc[row]))
        except MstateError as error:
            raise AssertionError(formula) from error
        np.testing.assert_allclose(alone, values[row], atol=1e-9)


@seed(1)
@EXAMPLES
@given(calls(expressions) | expressions.map("I({})".format) | expressions)
def test_any_term(right):
    use(f"Surv(t, e) ~ {right}")


@seed(2)
@EXAMPLES
@given(st.lists(expressions, max_size=4))
def test_any_response(args):
    use(f"Surv({', '.join(args)}) ~ x")


@seed(3)
@EXAMPLES
@given(st.lists(pieces, max_size=10).map("".join) | st.text(max_size=12))
def test_any_text(text):
    for formula in (text, f"Surv(t, e) ~ {text}", f"Surv(t, e) ~ I({text})"):
        use(formula)


def test_odd_shapes_and_sizes():
    for formula in ("Surv(t, bs(x)) ~ x", "Surv(1e308, e) ~ x", "Surv(t, e) ~ I(1e308):z"):
        use(formula)


def test_long_and_deep_formulas():
    for size in (100, 240, 5000):
        for right in ("(" * size + "x" + ")" * size, "-" * size + "x", "+".join("x" * size)):
            use(f"Surv(t, e) ~ {right}")
            use(f"Surv(t, e) ~ I({right})")
