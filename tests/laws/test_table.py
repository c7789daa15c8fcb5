"""The table is whole, and the cohort is as awkward as it claims."""

import inspect
from itertools import combinations

import pytest

import mstate_py as ms

from .cases import cases_of, for_each, fullest_case
from .entries import LAWS, Entry, Estimator
from .options import CLUSTER, TIES, WEIGHTS
from .study import Study
from .table import entries


def test_every_public_name_is_in_the_table():
    listed = {entry.public_name for entry in entries(Entry)}
    assert listed == set(ms.__all__), "tests/laws/__init__.py says how to add a name."


def test_every_public_function_is_called():
    called = {entry.public_name for entry in entries(Entry) if entry.fit}
    assert {name for name in ms.__all__ if inspect.isfunction(getattr(ms, name))} <= called


@pytest.mark.parametrize("name", sorted({entry.public_name for entry in entries(Estimator)}))
def test_an_estimator_has_the_options_that_its_signature_offers(name):
    variants = [entry for entry in entries(Estimator) if entry.public_name == name]
    labels = {label for entry in variants for option in entry.options for label in option}
    for keyword, option in {"weights": WEIGHTS, "cluster": CLUSTER, "ties": TIES}.items():
        if keyword in inspect.signature(getattr(ms, name)).parameters:
            assert labels & set([*option][1:]), f"{name} is never given {keyword}."


@for_each(map(fullest_case, entries(Estimator)))
def test_waivers_name_laws_and_cases_cover_all_pairs(case):
    assert set(case.entry.waived) <= set(LAWS)
    met = {pair for each in cases_of(case.entry) for pair in combinations(each.labels, 2)}
    for one, other in combinations(case.entry.options, 2):
        assert {(a, b) for a in one for b in other} <= met


def test_the_cohort_is_awkward():
    study = Study(late=True, day_0=True)
    moves = study.stays.query("to != 'censored'")
    assert moves.duplicated(["stop", "from", "to"]).any()
    assert (moves["stop"] == 0).any()
    assert set(study.stays.drop_duplicates("id").query("start > 0")["from"]) == {"well", "ill"}
    assert moves.duplicated(["id", "to"]).any()
    assert study.stays.query("g == 'rare'")["id"].nunique() == 5
    assert (ms.events(study.data).to_frame().query("to == 'cured'")["events"] == 0).all()
