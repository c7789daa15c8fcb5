"""The data of a Cox fit, laid out for the engine.

A component is one independent part of the likelihood: a stratum, or many small strata whose event
times lie end to end. Its rows come in blocks, and a block stores only the columns that it uses.
So K transitions cost K small problems, even when they share a baseline.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..compute.orders import Slots, group_rows
from ..compute.parallel import in_threads
from ..core.arrays import Bools, Floats, Ints, ratio, weights_at

_MOST_COMPONENTS = 200
_LARGE_STRATUM = 2_000


def _nothing() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class FollowUp:
    """When rows are at risk: after ``grid[start]``, up to and including ``grid[stop]``.

    A ``start`` of -1, or None, means from the beginning. Other fields are None if not used.
    """

    grid: Floats
    start: Ints | None
    stop: Ints
    event: Bools
    weight: Floats | None = None
    offset: Floats | None = None
    stratum: Ints | None = None

    def weights(self, rows: Ints) -> Floats:
        return weights_at(self.weight, rows)

    def first_times(self, rows: Ints, n_strata: int) -> tuple[float, ...]:
        """Return when the first of some rows enters each stratum."""
        assert self.start is not None
        first = np.full(n_strata, len(self.grid) - 1, dtype=self.start.dtype)
        stratum = np.zeros(len(rows), np.int8) if self.stratum is None else self.stratum[rows]
        np.minimum.at(first, stratum, self.start[rows])
        return tuple(self.grid[first].tolist())

    def take(self, rows: Ints) -> "FollowUp":
        """Return some of the rows, on the same grid."""
        by_row = {name: values for name, values in vars(self).items() if name != "grid"}
        return replace(self, **{name: v.take(rows) for name, v in by_row.items() if v is not None})


@dataclass(frozen=True)
class OverTime:
    """What the rows of one block share that changes with time; only for Breslow's method.

    Their risk is multiplied by ``weight``, the exponential of a time-dependent offset. The
    coefficients ``columns`` have the covariates ``scale * basis``. Both arrays cover the grid.
    """

    weight: Floats | None = None
    columns: Ints = field(default_factory=_nothing)
    scale: Floats = field(default_factory=lambda: np.zeros(0))
    basis: Floats | None = None


@dataclass(frozen=True)
class Part:
    """The request for a block: some rows, their coefficients in ascending order, and covariates."""

    follow: FollowUp
    rows: Ints
    columns: Ints
    values: Sequence[Floats]
    over_time: OverTime | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """Rows at risk in the slots ``first <= slot < end``; ``x`` has a row per covariate.

    ``events`` lists the rows that end in one. Those in ``tied_rows`` share their slot with others,
    and ``tie`` is that slot's place among the component's tied slots.
    """

    rows: Ints
    places: Ints
    x: Floats
    first: Ints
    end: Ints
    event: Bools
    events: Ints
    weight: Floats | None
    offset: Floats | None
    over_time: OverTime | None
    tied_rows: Ints = field(default_factory=_nothing)
    tie: Ints = field(default_factory=_nothing)

    def event_slots(self) -> Ints:
        return self.end.take(self.events) - 1

    def event_weights(self) -> Floats:
        return weights_at(self.weight, self.events)


@dataclass(frozen=True)
class Component:
    """Blocks that share event times. Each slot is one event time in one of the ``strata``.

    ``columns`` are the coefficients involved, and a block's ``places`` point into them. Covariates
    are stored less ``centre`` (by stratum); ``mean`` is what remains of their mean. ``count`` and
    ``weight`` are those of each slot's events. Under Efron's method ``tied_slots`` lists the slots
    with several events; under Breslow's it is empty.
    """

    columns: Ints
    blocks: list[Block]
    strata: Ints
    last_time: Floats
    slot_stratum: Ints
    slot_code: Ints
    time: Floats
    count: Ints
    weight: Floats
    centre: Floats
    mean: Floats
    mean_offset: float
    tied_slots: Ints = field(default_factory=_nothing)

    @property
    def n_rows(self) -> int:
        return sum(len(block.rows) for block in self.blocks)

    def with_ties(self) -> "Component":
        """Return the component with its tied events marked, for Efron's method."""
        is_tied, blocks = self.count > 1, []
        if not is_tied.any():
            return self
        ties_until = np.cumsum(is_tied)
        for block in self.blocks:
            slots = block.event_slots()
            tied = np.flatnonzero(is_tied.take(slots))
            tie = ties_until.take(slots[tied]) - 1
            blocks.append(replace(block, tied_rows=block.events[tied], tie=tie))
        return replace(self, blocks=blocks, tied_slots=np.flatnonzero(is_tied))

    def time_covariates(self, block: Block) -> tuple[Ints, Floats]:
        """Return the places and values of a block's covariates that are functions of time."""
        changing = block.over_time
        if changing is None or changing.basis is None:
            return _nothing(), np.zeros((len(self.time), 0))
        places = np.searchsorted(self.columns, changing.columns)
        return places, changing.basis[self.slot_code] * changing.scale


def build_component(parts: Sequence[Part], efron: bool) -> Component:
    """Gather the rows of some parts that share their grid, strata and baseline hazards."""
    grid, follows = parts[0].follow.grid, [part.follow.take(part.rows) for part in parts]
    strata, stratum_of = _local_strata([follow.stratum for follow in follows])
    stops = [follow.stop for follow in follows]
    events = [np.flatnonzero(follow.event) for follow in follows]

    # A key orders times within strata. The slots are the keys at which events happen.
    def keys(codes: Ints, stratum: Ints | None) -> Ints:
        return codes if stratum is None else stratum * len(grid) + codes

    stop_keys = [keys(stop, stratum) for stop, stratum in zip(stops, stratum_of, strict=True)]
    event_keys = np.concatenate([key[rows] for key, rows in zip(stop_keys, events, strict=True)])
    slots = Slots(event_keys, len(strata) * len(grid), sum(map(len, stops)))
    changing = [part.over_time.columns for part in parts if part.over_time]
    columns = np.unique(np.concatenate([part.columns for part in parts] + changing))
    blocks = []
    for i, (part, follow) in enumerate(zip(parts, follows, strict=True)):
        start = np.full(len(part.rows), -1, np.int32) if follow.start is None else follow.start
        block = Block(
            rows=part.rows,
            places=np.searchsorted(columns, part.columns),
            x=_covariates(part),
            first=slots.until(keys(start, stratum_of[i])),
            end=slots.until(stop_keys[i]),
            event=follow.event,
            events=events[i],
            weight=follow.weight,
            offset=follow.offset,
            over_time=part.over_time,
        )
        blocks.append(block)
    ends = np.concatenate([block.event_slots() for block in blocks])
    weights = np.concatenate([block.event_weights() for block in blocks])
    count = np.bincount(ends, minlength=len(slots.codes))
    slot_stratum, slot_code = np.divmod(slots.codes, len(grid))
    centre, mean, mean_offset = _centre(blocks, stratum_of, len(strata), len(columns))
    component = Component(
        columns=columns,
        blocks=blocks,
        strata=strata,
        last_time=grid[_last_stops(stops, stratum_of, len(strata))],
        slot_stratum=slot_stratum,
        slot_code=slot_code,
        time=grid[slot_code],
        count=count,
        weight=np.bincount(ends, weights, len(count)).astype(np.float64, copy=False),
        centre=centre,
        mean=mean,
        mean_offset=mean_offset,
    )
    return component.with_ties() if efron else component


def _covariates(part: Part) -> Floats:
    x = np.empty((len(part.columns), len(part.rows)))

    def fill(j: int) -> None:
        if part.values[j].strides == (0,):
            x[j] = part.values[j][0]
        else:
            part.values[j].take(part.rows, out=x[j], mode="clip")

    in_threads(fill, range(len(x)), len(part.rows))
    return x


def _last_stops(stops: list[Ints], stratum_of: list[Ints | None], n_strata: int) -> Ints:
    last = np.zeros(n_strata, dtype=np.int32)
    for stop, stratum in zip(stops, stratum_of, strict=True):
        if stratum is None:
            last[0] = max(last[0], stop.max(initial=0))
        else:
            np.maximum.at(last, stratum, stop)
    return last


def _local_strata(given: list[Ints | None]) -> tuple[Ints, list[Ints | None]]:
    """Return the strata present, and each row's place among them unless there is only one."""
    if not (codes := [each for each in given if each is not None]):
        return np.zeros(1, dtype=np.int64), [None] * len(given)
    present = np.bincount(np.concatenate(codes)) > 0
    place, strata = np.cumsum(present) - 1, np.flatnonzero(present)
    return strata, [None if len(strata) == 1 else place[code] for code in codes]


def _centre(
    blocks: list[Block], stratum_of: list[Ints | None], n_strata: int, width: int
) -> tuple[Floats, Floats, float]:
    """Centre, within strata, the columns that every block has. The others need their zeros."""
    totals, sizes, users = np.zeros((n_strata, width)), np.zeros(n_strata), np.zeros(width)
    for block, stratum in zip(blocks, stratum_of, strict=True):
        users[block.places] += 1
        if stratum is None:
            sizes += len(block.rows)
            totals[0, block.places] += block.x.sum(axis=1)
            continue
        sizes += np.bincount(stratum, minlength=n_strata)
        for place, values in zip(block.places, block.x, strict=True):
            totals[:, place] += np.bincount(stratum, values, n_strata)
    everywhere = users == len(blocks)
    centre = ratio(totals, sizes[:, None]) * everywhere
    for block, stratum in zip(blocks, stratum_of, strict=True):
        for place, values in zip(block.places, block.x, strict=True):
            if everywhere[place]:
                values -= centre[0, place] if stratum is None else centre[stratum, place]
    n_rows = max(sizes.sum(), 1)
    offset = sum(block.offset.sum() for block in blocks if block.offset is not None) / n_rows
    return centre, totals.sum(axis=0) / n_rows * ~everywhere, float(offset)


def parts_by_stratum(follow: FollowUp, used: Bools, values: Sequence[Floats]) -> list[Part]:
    """Make a part of each stratum, with the columns that are not zero there.

    Where strata are many, the small ones go together in one part.
    """
    if follow.stratum is None:
        groups = [np.flatnonzero(used)]
    else:
        codes = np.where(used, follow.stratum + 1, 0)
        sizes = np.bincount(codes)
        if len(sizes) > _MOST_COMPONENTS:
            large = sizes >= _LARGE_STRATUM
            large[0] = False
            group = np.where(large, np.cumsum(large) + 1, 1)
            codes = np.where(used, group[codes], 0)
        groups = [rows for rows in group_rows(codes, codes.max() + 1)[1:] if len(rows)]
    parts = []
    for rows in groups:
        kept = [j for j, column in enumerate(values) if _any_non_zero(column, rows)]
        parts.append(Part(follow, rows, np.array(kept, dtype=np.int64), [values[j] for j in kept]))
    return parts


def _any_non_zero(values: Floats, rows: Ints) -> bool:
    """Look at a few rows first, since for most columns that settles it."""
    return bool(values.take(rows[:64]).any() or (values != 0).take(rows).any())
