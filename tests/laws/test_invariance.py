"""Laws under which nothing changes.

To save time their changes are made together, and taken apart only to explain a failure.
"""

import pytest

from . import changes
from .cases import cases_of, for_each, fullest_case
from .entries import Estimator
from .table import entries

OF_ROWS = [changes.shuffle, changes.relabel, changes.index, changes.split]
OF_CODING = [changes.unit, changes.rename, changes.renumber, changes.reference]


def rounds(case, parts):
    """Group the changes. One that is partly waived goes alone, so as not to excuse the others."""
    whole, partly_waived = [], []
    for part in parts:
        if not case.entry.waivers(part.__name__, case.study):
            whole.append(part)
        elif not case.entry.is_excused(part.__name__, case.study):
            partly_waived.append([part])
    return [whole, *partly_waived]


def differences_after(case, parts, ignoring):
    study = case.study
    for part in parts:
        study = part(study)
    names = [part.__name__ for part in parts]
    return case.differences(names, case.answer_to(study), case.answer, ignoring)


def check(case, all_parts, ignoring=()):
    for parts in rounds(case, all_parts):
        if together := differences_after(case, parts, ignoring):
            alone = {part.__name__: differences_after(case, [part], ignoring) for part in parts}
            culprits = [f"After {name}, {found}" for name, found in alone.items() if found]
            pytest.fail("\n".join(culprits) or together, pytrace=False)


@for_each(case for entry in entries(Estimator) for case in cases_of(entry))
def test_neither_rows_nor_coding_change_an_answer(case):
    check(case, [*OF_ROWS, *OF_CODING], ignoring=["coefficients"])


@for_each(map(fullest_case, entries(Estimator)))
def test_rows_do_not_change_coefficients_either(case):
    check(case, OF_ROWS)
