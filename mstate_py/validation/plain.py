"""Reading a plain table's outcome and subjects, as the user says or else as the models did."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.aliases import Level, PerRow
from ..core.arrays import Ints
from ..core.errors import MstateError, listing, warn
from ..core.tables import level_numbers
from ..curves.causes import Causes, check_censoring_level
from ..formulas.design import columns_read
from ..formulas.sample import Sample
from ..formulas.syntax import parse_formula
from ..formulas.values import Factor, as_factor
from ..models.cox.model import STATES
from ..models.finegray.reading import Reading
from ..prediction.patients import patient_labels
from ..prediction.predictor import Predictor
from ..prepare.columns import read_ids
from ..prepare.history import History, Stays
from ..prepare.stays import check_stays
from ..states.matrix import CENSORED, TransitionMatrix, trans_comprisk


class Plain(NamedTuple):
    """A table's history, whether it has no times of entry, and any ``id`` that was used."""

    history: History
    counts_zero: bool
    id: PerRow | None


def read_plain(
    frame: pd.DataFrame,
    models: Sequence[object],
    response: str | None,
    cencode: Level | None,
    id: PerRow | None,
) -> Plain:
    fits = [model for model in models if isinstance(model, Predictor)]
    sample = _read_response(frame, _response_of(fits) if response is None else response)
    to, states = _read_status(sample, [fit for fit in fits if hasattr(fit, "cause")], cencode)
    stop = sample.grid[sample.stop]
    start = np.zeros(len(frame)) if sample.start is None else sample.grid[sample.start]
    id = _id_column(sample, fits) if id is None else id
    ids = pd.Series(patient_labels(frame, None)) if id is None else read_ids(id, frame)
    stays = Stays(np.arange(len(frame)), np.zeros(len(frame), dtype=np.int64), to, start, stop)
    tmat = trans_comprisk(len(states) - 1, states)
    history = (_single_stays if ids.is_unique else check_stays)(stays, ids, tmat)
    return Plain(history, sample.start is None, id)


def _response_of(models: Sequence[object]) -> str:
    """Return the left side that the models' formulas share."""
    sides = [str(getattr(model, "formula", "")).partition("~")[0].strip() for model in models]
    found = {side.replace(" ", ""): side for side in sides if side.startswith("Surv")}
    if len(found) > 1:
        raise MstateError(
            f"The models have different responses, {listing(found.values())}. "
            "Say with response= which one the data are to be read by."
        )
    if not found:
        raise MstateError(
            "data must be long data, as from msprep. For a plain table, name its outcome, as in "
            "response='Surv(time, status)'."
        )
    return found.popitem()[1]


def _read_response(frame: pd.DataFrame, response: str) -> Sample:
    if not isinstance(response, str) or not response.lstrip().startswith("Surv"):
        raise MstateError(
            f"response must be a text such as 'Surv(time, status)', not {response!r}."
        )
    sample = Sample(response.partition("~")[0] + "~ 1", frame)
    if not sample.used.all():
        raise MstateError(
            f"{response} is missing for {sample.scope.subjects.name(~sample.used)}. "
            "Fill it in, or leave these rows out."
        )
    return sample


def _single_stays(stays: Stays, ids: pd.Series, tmat: TransitionMatrix) -> History:
    """Return the history of subjects with one stay each, which can break no rule."""
    return History(
        data=pd.DataFrame({"id": ids.array}),
        tmat=tmat,
        subject=stays.subject,
        origin=stays.state,
        transition=np.maximum(stays.to - 1, 0),
        start=stays.start,
        stop=stays.stop,
        event=stays.to != CENSORED,
        order=None,
        opens=np.ones(len(ids), dtype=bool),
        broken=np.zeros(len(ids), dtype=np.int8),
    )


def _reading(fit: Predictor) -> Reading | None:
    return getattr(fit.inner, "reading", None)


def _id_column(sample: Sample, fits: Sequence[Predictor]) -> str | None:
    """Find the column that names the subjects; None if each row is one, known by its index."""
    frame = sample.data
    for reading in filter(None, map(_reading, fits)):
        if reading.id in frame.columns:
            return reading.id
    if "id" in frame.columns:
        if sample.start is not None or frame["id"].is_unique:
            return "id"
        warn(
            "The column 'id' repeats, but each row is scored as a subject of its own. "
            "Pass cluster='id' if rows with one id belong together."
        )
    if sample.start is None or sample.start.max() < sample.stop.min():
        return None
    for name in map(_cluster_column, fits):
        if name in frame.columns and _never_overlap(frame[name], sample.start, sample.stop):
            return name
    raise MstateError(
        "With Surv(start, stop, status) a subject can have several rows, and the data have no "
        "column 'id'. Name the column of subjects, as in id='patient'. If each row is a subject "
        "of its own, pass id=data.index."
    )


def _cluster_column(fit: Predictor) -> str | None:
    if (reading := _reading(fit)) is not None and reading.cluster is not None:
        return reading.cluster
    formula = str(getattr(fit, "formula", ""))
    if "cluster(" in formula and (term := parse_formula(formula, special=True).cluster):
        return next(iter(columns_read([term])), None)
    return getattr(fit.inner, "cluster_column", None)


def _never_overlap(clusters: pd.Series, start: Ints, stop: Ints) -> bool:
    """Say whether each cluster's rows follow one another, as a subject's do and a centre's not."""
    codes = pd.factorize(clusters)[0]
    order = np.lexsort((start, codes))
    is_same = np.diff(codes[order]) == 0
    return not (is_same & (start[order][1:] < stop[order][:-1])).any()


def _read_status(
    sample: Sample, of_causes: Sequence[Predictor], cencode: Level | None
) -> tuple[Ints, Sequence[str]]:
    """Return the state that each row enters, and the states' names."""
    status = as_factor(sample.status)
    values = level_numbers(status.levels)
    is_indicator = values is not None and (set(values) <= {0, 1} or set(values) <= {1, 2})
    if is_indicator and cencode is None and not (of_causes or sample.has_states):
        return np.where(sample.read_events(), 1, CENSORED), STATES
    if cencode is None and (readings := list(filter(None, map(_reading, of_causes)))):
        cencode = _fitted_code(status, readings)
    elif cencode is None:
        cencode = _usual_code(status, is_forgotten=bool(of_causes))
    causes = Causes.read(sample, cencode)
    start = "(start)" if STATES[0] in causes.labels else STATES[0]
    return causes.states, [start, *causes.labels]


def _fitted_code(status: Factor, readings: Sequence[Reading]) -> str | None:
    """Return the fits' own code for censoring, having checked that the status is coded alike."""
    codes = list(dict.fromkeys(reading.cencode for reading in readings))
    if len(codes) > 1:
        raise MstateError(
            f"The models were fitted with different codes for censoring, {listing(codes)}. "
            "Give that of the data as cencode=."
        )
    code = codes[0]
    known = [name for reading in readings for name in reading.causes] + [code] * bool(code)
    unknown = np.setdiff1d(status.codes, status.find_all(known))
    new = listing(status.labels[each] for each in unknown)
    if code is not None and status.find(code) >= 0:
        if new:
            warn(
                f"The status holds {new}, which the fitted data did not. That is read as a "
                f"competing cause, and {code!r} as censoring. To confirm or change this, give "
                "cencode=."
            )
        return code
    if new:
        raise MstateError(
            f"The status holds {new}, which the fitted data did not, and no code that the fit "
            "took for censoring. Give the data's code for censoring as cencode=."
        )
    if code is not None:
        warn(f"The status never holds the fit's cencode {code!r}, so nobody is censored.")
    return None


def _usual_code(status: Factor, is_forgotten: bool) -> Level:
    """Return 0 or the first level, where no fit says what means censoring."""
    code: Level = 0
    if level_numbers(status.levels) is None:
        check_censoring_level(status)
        code = status.labels[0]
    if is_forgotten:
        warn(
            f"This fit was saved without its code for censoring, so {code!r} is taken for it. "
            "Give the code that it was fitted with as cencode=."
        )
    elif status.find(code) < 0:
        warn(
            "The status never holds 0, so nobody is taken to be censored. "
            "Give the code for censoring as cencode=, which is 0 if that is right."
        )
    return code
