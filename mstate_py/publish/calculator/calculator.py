"""Writing a model as a page that a clinician can open offline."""

from __future__ import annotations

import inspect
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...core.aliases import Data, Level, PerRow, States, Sums, Times
from ...core.arguments import public
from ...core.errors import MstateError, did_you_mean, expect, listing, show
from ...core.intervals import critical_value
from ...core.times import is_after, read_times
from ...plots.style import COLOURS
from ...prediction.predictor import Predictor
from ...prediction.questions import read_outcomes
from ...prediction.rates import Uncertainty
from ...prediction.request import Request
from ...prediction.structure import Structure
from ...validation.result import Validation
from ..pooled import pooled
from ..pooling.rounding import round_unit
from .coding import tabulate
from .drift import warn_of_drift
from .hazards import follow_up, model_numbers, refuse_unless_served
from .inputs import read_input
from .observed import observed_values
from .page import render
from .scores import scores_of

T = TypeVar("T")
_MOST_HORIZONS = 6
_SOMBRE = ("#555555", "#BBBBBB", "#332288", "#882255")


@public
def calculator(
    model: Predictor,
    path: str | os.PathLike[str],
    *,
    data: Data | None = None,
    id: PerRow | None = None,
    title: str = "Risk calculator",
    intended_use: str = "",
    validation: Validation | None = None,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    ranges: Mapping[str, Iterable[float]] | None = None,
    levels: Mapping[str, Iterable[Level] | Mapping[Level, str]] | None = None,
    states: Mapping[str, str] | None = None,
    sums: Sums | None = None,
    from_: States | None = None,
    time_unit: str = "time units",
    start: str = "the start",
    window: Times | None = None,
    times: Times | None = None,
    conf_int: float = 0.95,
    min_events: int = 10,
) -> None:
    """Write a Markov model as one HTML file, which works offline and sends nothing.

    A clinician enters a patient, the current state and the time since the start, and sees each
    state's probability over time, with intervals at some horizons. The page holds only what
    ``save(model, path, min_events=min_events)`` would, and shows that model's predictions.
    There is a warning if pooling is found to move one by more than 0.02 from the fit's.

    Parameters
    ----------
    data, id
        The fitted data, and the column that names the patients, by default 'id'. They give the
        range of a number that the model does not keep, such as one in a spline.
    title, intended_use : str
        Plain text. A blank line in ``intended_use`` starts a paragraph.
    validation : Validation
        The result of ``validate`` or ``cross_validate`` for this model, to show its scores.
        Those of another model are refused.
    labels, units : dict
        By covariate, such as ``{"hgb": "Haemoglobin"}`` and ``{"hgb": "g/dL"}``. The inputs come
        in the order of ``labels``.
    ranges : dict
        By covariate, ``(lowest, highest)`` or ``(lowest, highest, step)``. It can only narrow the
        default, a round range that ``min_events`` patients reach at each end.
    levels : dict
        By covariate, the levels to offer: a list, or a dict that gives their labels.
    states : dict
        Labels by state.
    sums : dict
        More rows for the table, such as ``{"Alive": ["Tx", "PR"]}``.
    from_ : states
        Those that a patient can be in now; by default all that can be left.
    time_unit, start : str
        The unit in the plural, such as 'years', and what time 0 is, such as 'transplant'.
    window, times : numbers
        The horizons that the page opens with: counted from now, or else from the start.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> fit = ms.coxph("Surv(futime, death) ~ age + sex", ms.datasets.load("mgus2"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = pathlib.Path(folder, "mgus.html")
    ...     ms.calculator(fit, page, units={"age": "years"}, time_unit="months", window=[12, 60])
    ...     page.stat().st_size < 100_000
    True
    """
    expect("model", model, Predictor, "mscox, coxph, crr, msparam or mspanel")
    texts = {"title": title, "intended_use": intended_use, "time_unit": time_unit, "start": start}
    for name, text in texts.items():
        if not isinstance(text, str):
            raise MstateError(f"{name} must be text, not {show(text)}.")
    path, critical = Path(path).expanduser(), critical_value(conf_int)
    if path.is_dir() or not path.parent.is_dir():
        raise MstateError(
            f"Cannot write {str(path)!r}: it must name a file in a folder that exists."
        )
    refuse_unless_served(model)
    published = pooled(model, min_events)
    rates, structure = published.inner.rates, published.inner.rates.structure

    covariates = structure.covariates
    labels, units = _by_name("labels", labels, covariates), _by_name("units", units, covariates)
    ranges, levels = _by_name("ranges", ranges, covariates), _by_name("levels", levels, covariates)
    observed = observed_values(model, data, id)
    inputs = {
        name: read_input(
            name, structure, observed.get(name), ranges.get(name), levels.get(name), min_events
        )
        for name in dict.fromkeys([*labels, *covariates])
    }
    coding = tabulate(structure, inputs)

    names = _state_names(structure, states)
    outcomes, readout = _outcomes(structure, names, sums)
    origins, colours = _origins(structure, from_), _colours(structure)
    spans = np.array(list(follow_up(rates).values()))
    first, last = float(spans.min()), float(spans.max())
    shared = {"unit": time_unit, "start": start, "isWindow": times is None and not structure.cause}
    numbers = {
        "model": model_numbers(rates, _errors(published), coding),
        "outcomes": outcomes,
        "readout": readout,
        "critical": critical,
        "colours": colours,
        "isPossible": _is_possible(structure, readout),
    }
    words = {
        "title": title,
        "paragraphs": [each for each in intended_use.split("\n\n") if each.strip()],
        "inputs": coding.inputs,
        "labels": labels,
        "units": units,
        "states": list(zip(names.values(), colours, strict=True)),
        "origins": origins,
        "has_landmark": structure.cause is None,
        "cause": names[structure.cause] if structure.cause and len(names) == 2 else None,
        "first": first,
        "last": last,
        "horizons": _horizons(window, times, first, last),
        "level": f"{100 * conf_int:g}",
        "min_events": None if rates.is_smooth else min_events,
        "scores": validation and scores_of(validation, model, names, time_unit, min_events),
    }
    warn_of_drift(model, published, coding, origins)
    path.write_bytes(render({**numbers, **shared}, {**words, **shared}))


def _by_name(argument: str, given: Mapping[str, T] | None, known: Collection[str]) -> dict[str, T]:
    """Read a dict whose keys must be among the model's covariates or states."""
    if unknown := [name for name in dict(given or {}) if name not in known]:
        raise MstateError(
            f"{argument}= names {listing(unknown)}, which the model does not have. "
            f"{did_you_mean(unknown[0], known)}"
        )
    return dict(given or {})


def _errors(model: Predictor) -> Uncertainty:
    """Return the errors that ``predict`` uses by default."""
    parameters = inspect.signature(Predictor.predict).parameters
    defaults = {name: each.default for name, each in parameters.items()}
    return model._answers(Request.of(defaults | {"measure": "probability"})).errors  # noqa: SLF001


def _state_names(structure: Structure, labels: Mapping[str, str] | None) -> dict[str, str]:
    states = structure.tmat.states
    if len(states) > len(COLOURS):
        raise MstateError(
            f"A calculator cannot serve this model: it has {len(states)} states, and only "
            f"{len(COLOURS)} colours can be told apart. Merge states."
        )
    given = _by_name("states", labels, states)
    return {state: str(given.get(state, state)) for state in states}


def _colours(structure: Structure) -> list[str]:
    """Give absorbing states grey and dark colours, and the others bright ones, while they last."""
    free = [*(each for each in COLOURS if each not in _SOMBRE), *reversed(_SOMBRE)]
    return [free.pop(-1 if is_end else 0) for is_end in structure.tmat.graph.is_absorbing]


def _is_possible(structure: Structure, readout: list[list[float]]) -> list[list[bool]]:
    """Return states × rows of the table: whether the row can be reached from the state."""
    reaches = structure.tmat.graph.reaches | np.eye(len(readout), dtype=bool)
    return list((reaches @ np.array(readout) > 0).tolist())


def _outcomes(
    structure: Structure, names: Mapping[str, str], sums: Sums | None
) -> tuple[list[str], list[list[float]]]:
    """Return the rows of the table, and states × rows of the states that each adds up."""
    outcomes, readout = list(names.values()), np.eye(len(names))
    if sums:
        more, members = read_outcomes(dict(sums), structure)
        outcomes, readout = outcomes + more, np.hstack([readout, members])
    return outcomes, readout.tolist()


def _origins(structure: Structure, from_: States | None) -> list[int]:
    """Return the states that a patient may be in now: those with a fitted way out."""
    graph = structure.tmat.graph
    possible = sorted(set(graph.origin[np.array(structure.baseline) >= 0].tolist()))
    possible = possible if structure.cause is None else [0]
    chosen = possible if from_ is None else list(map(int, graph.positions(from_)))
    if not chosen or not set(chosen) <= set(possible):
        raise MstateError(
            f"from_ must be among {listing((graph.states[i] for i in possible), 12)}, from which "
            f"the model predicts, not {show(from_)}."
        )
    return chosen


def _horizons(window: Times | None, times: Times | None, first: float, last: float) -> list[float]:
    """Read the horizons, or choose three round ones."""
    if window is not None and times is not None:
        raise MstateError("Give either times= or window=, which counts from the current time.")
    if window is None and times is None:
        return sorted({round_unit((last - first) * share) for share in (0.14, 0.35, 0.875)})
    name, low, high = ("window", 0, last - first) if times is None else ("times", first, last)
    horizons = np.unique(read_times(name, window if times is None else times))
    if horizons[0] <= low or is_after(horizons[-1], high) or len(horizons) > _MOST_HORIZONS:
        raise MstateError(
            f"{name} must be at most {_MOST_HORIZONS} numbers above {low:g} and up to {high:g}, "
            f"where the published follow-up ends; not {listing(horizons, 8)}."
        )
    return list(horizons.tolist())
