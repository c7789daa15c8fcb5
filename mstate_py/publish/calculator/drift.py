"""How far pooling moved the page's predictions from the fit's. None of this goes on the page."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ...core.errors import collect_warnings, warn
from ...prediction.predictor import Predictor
from .coding import Coding
from .hazards import follow_up

_MOST_MOVE = 0.02
_PATIENTS = 7
_STEPS = 8


def warn_of_drift(
    exact: Predictor, published: Predictor, coding: Coding, origins: Sequence[int]
) -> None:
    """Compare some patients over a grid of landmarks, states and horizons; warn of a large move."""
    if published is exact or published.inner.rates.is_smooth:
        return
    states, largest, where = [exact.tmat.states[i] for i in origins], _MOST_MOVE, None
    has_landmark = exact.inner.rates.structure.cause is None
    for patient, span in _patients(published, coding):
        grid = np.linspace(*span, _STEPS + 1)
        s, time = (np.repeat(grid[i], len(states)) for i in np.triu_indices(len(grid), 1))
        rows = pd.DataFrame(patient, index=range(len(s) if has_landmark else 1))
        from_ = pd.Series(np.resize(states, len(s)))
        with collect_warnings():
            fit, page = (
                each.predict(rows, pd.Series(time), pd.Series(s), from_, variance=False)
                if has_landmark
                else each.predict(rows, grid[1:], variance=False)
                for each in (exact, published)
            )
        moves = (fit["probability"] - page["probability"]).abs().to_numpy()
        if moves.max() > largest:
            largest, row = moves.max(), fit.iloc[moves.argmax()]
            who = ", ".join(f"{name}={value}" for name, value in patient.items()) or "any patient"
            who += f", from {row['from']!r} at {row['s']:.3g}" if has_landmark else ""
            where = (
                f"for {who}, the probability of {row['to' if has_landmark else 'state']!r} at "
                f"{row['time']:.3g} is {row['probability']:.3f} in the fit and "
                f"{page['probability'].iloc[moves.argmax()]:.3f} on the page"
            )
    if where:
        warn(
            f"Pooling moves the page's probabilities by as much as {largest:.3f} among those "
            f"tried: {where}. Moves are largest where events are few. Narrow ranges= or from_=, "
            "use the smooth hazards of msparam, or lower min_events if your rules allow it."
        )


def _patients(
    model: Predictor, coding: Coding
) -> Iterator[tuple[dict[str, str | float], tuple[float, float]]]:
    """Yield patients whose values span each input, with their follow-up, if the page takes them."""
    rates, rng, places = model.inner.rates, np.random.default_rng(0), {}
    for name, each in coding.inputs.items():
        spread = np.linspace(0, len(each.values) - 1, _PATIENTS)
        places[name] = rng.permutation(spread.round().astype(np.int64))
    rows, spans = coding.rows(places, _PATIENTS), follow_up(rates)
    unseen = rates.structure.column_of[list(rates.structure.unseen)]
    is_refused = np.isnan(np.hstack(rows)).any(axis=1)
    is_refused |= coding.design(places, _PATIENTS)[0][:, unseen].any(axis=1)
    for i in np.flatnonzero(~is_refused):
        if span := spans.get(int(rows[-1][i, 0])):
            yield {name: coding.inputs[name].values[own[i]] for name, own in places.items()}, span
