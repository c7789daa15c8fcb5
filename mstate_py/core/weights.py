"""Case weights, and the one rule for what they mean."""

import numpy as np
import pandas as pd

from .aliases import PerRow
from .arrays import Floats
from .errors import flag
from .tables import Subjects, numbers, require, vector


def case_weights(given: PerRow | None, data: pd.DataFrame, subjects: Subjects) -> Floats | None:
    """Read case weights. A missing weight stays NaN, for the caller to count as incomplete."""
    if given is None:
        return None
    values = vector(given, data, "weights")
    weights = numbers(values, subjects)
    require(~((weights < 0) | np.isinf(weights)), values, "finite weights of 0 or more", subjects)
    return weights


def are_sampling_weights(weights: Floats | None, robust: bool | None = None) -> bool:
    """Say whether weights are sampling weights, rather than counts of subjects.

    ``robust`` decides. Without it R's rule does: whole numbers are counts.
    """
    if robust is not None:
        return flag("robust", robust) and weights is not None
    return weights is not None and bool((weights != np.floor(weights)).any())


def weights_line(weights: Floats | None, robust: bool | None) -> str:
    """Say, for a printout, how the weights were read; nothing if there are none."""
    if weights is None:
        return ""
    if are_sampling_weights(weights, robust):
        return "Weights are sampling weights; robust=False would make them counts"
    return "Weights are counts; robust=True would make them sampling weights"
