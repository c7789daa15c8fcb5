"""The rules that event histories must keep, and the two loops that apply them."""

import numpy as np

from ..compute.compiled import Loop
from ..core.arrays import Bools, Floats, Ints
from ..states.matrix import CENSORED

RULES = {
    "missing value": "id, from, to, Tstart, Tstop or status is missing or infinite",
    "status": "status is not 0 or 1",
    "negative length": "a row stops before it starts",
    "forbidden move": "the transition matrix has no such move, or gives it another number",
    "after absorbing state": "rows follow the entry into an absorbing state",
    "two events": "one stay ends in more than one event",
    "overlap": "a row starts before the one before it has ended",
    "gap": "a row starts later than the one before it ended",
    "jump": "a row starts in another state than the one that the subject was last in",
}
MISSING, STATUS, NEGATIVE, FORBIDDEN, ABSORBED, TWO_EVENTS, OVERLAP, GAP, JUMP = range(1, 10)
UNREAD = -2


@Loop
def check_rows(
    subject: Ints,
    start: Floats,
    stop: Floats,
    origin: Ints,
    target: Ints,
    number: Ints,
    status: Ints,
    numbers: Ints,
    is_absorbing: Bools,
    state: Ints,
    transition: Ints,
    broken: Ints,
) -> bool:
    """Check each row on its own, filling the last three arrays. Says if the rows are in order."""
    n_states, in_order = len(numbers), True
    for i in range(len(subject)):
        a, b = origin[i] - 1, target[i] - 1
        k = numbers[a, b] if 0 <= a < n_states and 0 <= b < n_states else UNREAD
        state[i], transition[i] = a, k
        unknown = subject[i] < 0 or a == -2 or b == -2 or status[i] == -1
        if unknown or not np.isfinite(start[i] + stop[i]):
            broken[i], in_order = MISSING, False
        elif status[i] != 0 and status[i] != 1:
            broken[i] = STATUS
        elif start[i] - stop[i] > 1e-12 * abs(start[i]):
            broken[i] = NEGATIVE
        elif k < 0 or (len(number) > 0 and number[i] != k + 1):
            leaves_absorbing = 0 <= a < n_states and is_absorbing[a]
            broken[i] = ABSORBED if leaves_absorbing else FORBIDDEN
        if i and subject[i] <= subject[i - 1]:
            later = start[i] > start[i - 1] or (start[i] == start[i - 1] and stop[i] >= stop[i - 1])
            in_order &= subject[i] == subject[i - 1] and later
            # Successive stays of length zero may come in any order.
            in_order &= stop[i] > start[i] or origin[i] == origin[i - 1] or start[i] > start[i - 1]
    return in_order


@Loop
def check_histories(
    order: Ints,
    subject: Ints,
    origin: Ints,
    target_number: Ints,
    start: Floats,
    stop: Floats,
    event: Bools,
    is_absorbing: Bools,
    slack: float,
    covered: Floats,
    covered_in: Ints,
    opens: Bools,
    broken: Ints,
) -> bool:
    """Follow each subject through time, marking where stays open and rules break.

    Stays of length zero that share a time are put in the order of the moves between them;
    the result says whether any were. ``covered[k]`` is the time up to which the move to k has
    rows in the stay ``covered_in[k]``.
    """
    swapped = False
    who, stay, state, to, entered, end, left = -1, -1, -1, CENSORED, 0.0, 0.0, 0.0
    for at in range(len(order)):
        i = order[at]
        instant = stop[i] - start[i] <= slack
        if subject[i] == who and instant:
            # Rows of the present stay come first, then those of the state that it leads to.
            best, wanted = at, state if end - entered <= slack else to
            for ahead in range(at, len(order)):
                j = order[ahead]
                if subject[j] != who or stop[j] - start[i] > slack:
                    break
                if origin[j] == wanted:
                    best = ahead
                    break
                if origin[j] == to and origin[order[best]] != to:
                    best = ahead
            swapped |= best != at
            order[at], order[best] = order[best], order[at]
            i = order[at]
        k = target_number[i] - 1
        if subject[i] != who:
            opens[at] = True
        elif origin[i] == state and (
            to == CENSORED or start[i] < left - slack or (instant and stop[i] <= left + slack)
        ):
            if event[i] and to != CENSORED:
                broken[i] = TWO_EVENTS if abs(stop[i] - left) <= slack else OVERLAP
            elif (
                (covered_in[k] == stay and start[i] < covered[k] - slack)
                or (to != CENSORED and stop[i] > left + slack)
                or (event[i] and stop[i] < end - slack)
            ):
                broken[i] = OVERLAP
            elif start[i] > end + slack:
                broken[i] = GAP
        else:
            opens[at] = True
            if to != CENSORED and is_absorbing[to]:
                broken[i] = ABSORBED
            elif start[i] < end - slack:
                broken[i] = OVERLAP
            elif start[i] > end + slack:
                broken[i] = GAP
            elif origin[i] != to:
                broken[i] = JUMP
        if opens[at]:
            who, stay, state, to = subject[i], stay + 1, origin[i], CENSORED
            entered, end = start[i], stop[i]
        end, covered[k], covered_in[k] = max(end, stop[i]), stop[i], stay
        if event[i] and to == CENSORED:
            to, left = k, stop[i]
    return swapped
