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


def rounds(case, law):
    """Group a law's parts. One that is partly waived goes alone, so as not to excuse the others."""
    whole, partly_waived = [], []
    for part in PARTS[law]:
        if not case.entry.waivers(part.__name__, case.study):
            whole.append(part)
        elif not case.entry.is_excused(part.__name__, case.study):
            partly_waived.append([part])
    return [whole, *partly_waived] if whole else partly_waived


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
        if rounds(case, law)
    ],
    ids=str,
)
def test_nothing_changes(case, law):
    ignoring = ["coefficients"] if law == "coding" else []
    for parts in rounds(case, law):
        if together := differences_after(case, parts, ignoring):
            alone = {part.__name__: differences_after(case, [part], ignoring) for part in parts}
            culprits = [f"After {name}, {found}" for name, found in alone.items() if found]
            pytest.fail("\n".join(culprits) or together, pytrace=False)
