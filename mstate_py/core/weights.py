"""Case weights, and the one rule for what they mean."""

import numpy as np
import pandas as pd

from .aliases import PerRow
from .arrays import Floats
from .errors import count, flag, warn
from .tables import Subjects, numbers, require, vector

_FEW_CLUSTERS = 30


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


def warn_of_few_clusters(n: int) -> None:
    """Warn if robust errors rest on too few clusters to be trusted."""
    if n < _FEW_CLUSTERS:
        warn(
            f"The robust errors rest on only {count(n, 'cluster')}. With fewer than "
            f"{_FEW_CLUSTERS} they tend to be too small, and the intervals too narrow."
        )
