"""Where a multi-state model starts the subjects of a plain table, which records no such state."""

from collections.abc import Collection, Sequence

from ..core.aliases import States
from ..core.errors import MstateError, listing
from ..core.tables import as_list
from ..models.panel.model import MsPanel
from .cohort import Cohort
from .outcomes import Outcome, Start
from .sources import Asked

_REMEDY = (
    "Name with from_= the state that all of them are in at the landmark. If they differ, score "
    "each state's subjects apart, or a table of predictions from each one's own state."
)


def named_start(from_: States, cohort: Cohort, asked: Collection[Asked]) -> Start | None:
    """Read a ``from_`` that names a model's state for all the subjects of a plain table."""
    known = [name for each in asked if len(each.transient) > 1 for name in each.transient]
    given = as_list(from_)
    named = [name for name in given if isinstance(name, str) and name in known]
    if cohort.is_long or not named:
        return None
    if len(given) > 1:
        raise MstateError(f"A plain table does not tell who is in {listing(given)}. {_REMEDY}")
    return Start(cohort.history.tmat.graph, 0, named[0])


def doubts_of_start(source: Asked, start: Start, outcomes: Sequence[Outcome]) -> list[str]:
    """With no ``from_``, say so if those without an event may be in another state of the model."""
    sums, origin = source.offer(start).sums(outcomes, start), source.origin(start)
    events = [each for each in outcomes if start.name not in start.states_of(each)]
    ruled_out = {name for each in events for name in sums[each.name]}
    others = [name for name in source.transient if name != origin]
    unknown = "a plain table does not tell which state its subjects are in"
    if others and isinstance(source.model, MsPanel):
        raise MstateError(
            f"{source.label} can start in {listing(source.transient, 12)}, and {unknown}. {_REMEDY}"
        )
    if not (others := [name for name in others if name not in ruled_out]):
        return []
    return [
        f"{source.label} predicts everyone from {origin!r}, though some may be in "
        f"{listing(others, 12)}: {unknown}. {_REMEDY}"
    ]


def origin_lines(cohort: Cohort, start: Start, sources: Collection[object]) -> list[str]:
    """Say, for a printout, from which state each multi-state model predicted for a plain table."""
    return [
        f"{each.label} predicts everyone from the state {each.origin(start)!r}"
        for each in sources
        if not cohort.is_long and isinstance(each, Asked) and len(each.transient) > 1
    ]
