"""Formulas drawn from a grammar, against the designs of R's coxph. See make_formulas.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mstate_py.formulas.design import Design, design_matrix, strata_of
from mstate_py.formulas.sample import Sample
from tests.support import close

FOLDER = Path(__file__).parents[1] / "reference" / "formulas"
DESIGNS = [json.loads(line) for line in (FOLDER / "designs.jsonl").read_text().splitlines()]
DATA = pd.read_csv(FOLDER / "data.csv", dtype={"d": str}).astype(
    {
        "f": pd.CategoricalDtype(["r", "p", "q"]),
        "o": pd.CategoricalDtype(["lo", "mid", "hi"], ordered=True),
        "u": pd.CategoricalDtype(["never", "v", "w"]),
    }
)


def coded(right):
    sample = Sample(f"Surv(t, e) ~ {right}", DATA)
    design = Design.learn(sample.formula, sample.scope, sample.used)
    return sample, design, design_matrix(design.columns, sample.scope)


def parts(name):
    return tuple(sorted(name.split(":")))


def check(right, n, n_strata, names, sums):
    sample, design, values = coded(right)
    ours = [column.name for column in design.columns]
    if ours != names and (design.strata or sample.formula.cluster):
        # Taking these out, R rewrites the formula, which can turn a:b into b:a.
        theirs = {parts(name): total for name, total in zip(names, sums, strict=True)}
        assert sorted(map(parts, ours)) == sorted(theirs), right
        sums = [theirs[parts(name)] for name in ours]
    else:
        assert ours == names, right
    assert sample.used.sum() == n, right
    close(np.sin(DATA["t"][sample.used]) @ values[sample.used], sums, rtol=1e-7, atol=1e-7)
    strata = strata_of(design.strata, sample.scope)
    assert (len(strata.present(sample.used)) if strata else 0) == n_strata, right


@pytest.mark.parametrize("part", range(10))
def test_columns_and_names_equal_rs(part):
    for design in DESIGNS[part::10]:
        check(*design)


def test_a_patient_is_coded_alike_alone_and_in_any_company():
    rng = np.random.default_rng(1)
    plain = DATA.astype({"f": str, "o": str, "u": str})
    for right, *_ in DESIGNS[:90]:
        sample, design, values = coded(right)
        stored = json.dumps(design.memory, allow_nan=False)
        loaded = Design(design.columns, design.strata, design.offsets, json.loads(stored))
        for size in (1, 1, 2, 5):
            rows = rng.choice(np.flatnonzero(sample.used), size)
            scope = loaded.scope(plain.iloc[rows])
            close(loaded.matrix(scope), values[rows], atol=1e-12)
            if fitted := strata_of(design.strata, sample.scope):
                new = strata_of(design.strata, scope)
                assert list(np.take(new.labels, new.codes)) == [
                    fitted.labels[code] for code in fitted.codes[rows]
                ]
        assert json.dumps(loaded.memory) == stored
