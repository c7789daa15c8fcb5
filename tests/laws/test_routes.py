"""One model, written in several ways, is one model."""

from .answers import differences, flatten
from .cases import cases_of, for_each
from .entries import Routes
from .table import entries


@for_each(case for entry in entries(Routes) for case in cases_of(entry))
def test_all_routes_lead_to_the_same_numbers(case):
    first, *others = case.entry.routes
    expected = flatten(first(case.study), case.study)
    for route in others:
        actual = flatten(route(case.study), case.study)
        columns = [{cell.column for cell in answer} for answer in (actual, expected)]
        found = differences(actual, expected, columns[0] ^ columns[1], case.entry.rtol)
        assert not found, f"By {route.__name__}, {found}"
