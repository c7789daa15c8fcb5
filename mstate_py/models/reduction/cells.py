"""Who is in the two risk sets at each event time, by pattern of covariates."""

from dataclasses import dataclass

import numpy as np

from ...compute.orders import distinct
from ...core.arrays import Floats, Ints
from ...core.errors import refuse_if_large
from ...curves.causes import Causes
from ...curves.censoring import Observation
from ...formulas.sample import Sample
from ...states.matrix import CENSORED


@dataclass(frozen=True)
class Cells:
    """Tables of patterns × the event times of one cause.

    ``free`` counts those still free of any event: the cause-specific risk set. ``carried`` sums the
    censoring weights of those who had a competing event, and ``carried_squares`` their squares.
    Subject i, of ``pattern[i]``, is free at the first ``n_free[i]`` times, and afterwards has the
    weight ``later_weight[i] * uncensored``, which is zero unless the event was a competing one.
    """

    time: Floats
    code: Ints
    free: Floats
    carried: Floats
    carried_squares: Floats
    events: Floats
    pattern: Ints
    n_free: Ints
    later_weight: Floats
    uncensored: Floats

    @property
    def extended(self) -> Floats:
        """The weight in the Fine-Gray risk set."""
        return self.free + self.carried

    @classmethod
    def of(cls, sample: Sample, causes: Causes, cause: int, pattern: Ints) -> "Cells":
        """``pattern`` has a code for each row that is used."""
        stop, codes = sample.stop[sample.used], causes.codes[sample.used]
        code, n_patterns = distinct(stop[codes == cause]), int(pattern.max()) + 1
        refuse_if_large(
            f"The risk sets of {n_patterns:,} covariate patterns at {len(code):,} event times",
            12 * n_patterns * len(code),
            "Round the covariates or the times, or use crr.",
        )
        survival = Observation.of(
            len(sample.grid), None, stop, codes == CENSORED, events_first=False
        ).survival
        n_free = np.searchsorted(code, stop, side="right")
        later = causes.competing(cause)[sample.used] / survival[stop]

        def by_exit(weights: Floats | None) -> Floats:
            cells = np.bincount(
                pattern * (len(code) + 1) + n_free, weights, n_patterns * (len(code) + 1)
            )
            return cells.reshape(n_patterns, -1).astype(float)

        free = np.cumsum(by_exit(None)[:, :0:-1], axis=1)[:, ::-1]
        carried, squares = (
            np.cumsum(by_exit(later**k)[:, :-1], axis=1) * survival[code] ** k for k in (1, 2)
        )
        events = by_exit(codes == cause)[:, 1:]
        return cls(
            time=sample.grid[code],
            code=code,
            free=free,
            carried=carried,
            carried_squares=squares,
            events=events,
            pattern=pattern,
            n_free=n_free,
            later_weight=later,
            uncensored=survival[code],
        )
