"""Laws under which nothing changes."""

import pytest

from . import changes
from .cases import cases_of
from .entries import Estimator
from .table import entries

# The parts of a law are applied together, and taken apart only to explain a failure.
PARTS = {
    "order": [changes.shuffle, changes.relabel, changes.index],
    "coding": [changes.unit, changes.rename, changes.renumber, changes.reference],
    "split": [changes.split],
}


def binding(case, law):
    return [part for part in PARTS[law] if not case.entry.is_excused(part.__name__, case.study)]


def differences_after(case, parts, ignoring):
    study = case.study
    for part in parts:
        study = part(study)
    names = [part.__name__ for part in parts]
    return case.differences(names, case.answer_to(study), case.answer, ignoring)


@pytest.mark.parametrize(
    ("case", "law"),
    [
        (case, law)
        for entry in entries(Estimator)
        for case in cases_of(entry)
        for law in PARTS
        if binding(case, law)
    ],
    ids=str,
)
def test_nothing_changes(case, law):
    parts, ignoring = binding(case, law), ["coefficients"] if law == "coding" else []
    if together := differences_after(case, parts, ignoring):
        alone = {part.__name__: differences_after(case, [part], ignoring) for part in parts}
        culprits = [f"After {name}, {found}" for name, found in alone.items() if found]
        pytest.fail("\n".join(culprits) or together, pytrace=False)
