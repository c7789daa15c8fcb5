"""Splitting states of death into a population's part and an excess."""

import numpy as np

from ..core.aliases import Transitions
from ..core.arrays import Ints
from ..core.errors import MstateError, listing
from ..core.tables import as_list
from .graph import Graph

Link = list[tuple[int, ...]]
"""For each original transition, from 0, the new one; or the population's and the excess."""


def split_deaths(graph: Graph, transitions: Transitions) -> tuple[list[str], Ints, Link]:
    """Return the new states and moves, in R's order, and what became of each transition."""
    is_pair = isinstance(transitions, tuple) and set(transitions) <= set(graph.states)
    chosen = {graph.transition(k) for k in ([transitions] if is_pair else as_list(transitions))}
    if not chosen:
        raise MstateError("split_transitions must name at least one transition into death.")
    if living := [graph.labels[k] for k in chosen if not graph.is_absorbing[graph.target[k]]]:
        raise MstateError(
            f"Only deaths can be split, but {listing(living)} can be followed by more."
        )
    deaths = sorted({int(graph.target[k]) for k in chosen})
    still_entered = {target for k, (_, target) in enumerate(graph.moves) if k not in chosen}
    states = [(state, "") for state in range(len(graph.states)) if state not in deaths]
    for state in deaths:
        states += [(state, "")] * (state in still_entered) + [(state, ".p"), (state, ".e")]
    moves = [
        [
            (states.index((origin, "")), states.index((target, part)))
            for part in ([".p", ".e"] if k in chosen else [""])
        ]
        for k, (origin, target) in enumerate(graph.moves)
    ]
    in_order = sorted(move for own in moves for move in own)
    names = [graph.states[state] + part for state, part in states]
    link = [tuple(map(in_order.index, own)) for own in moves]
    return names, np.array(in_order), link
