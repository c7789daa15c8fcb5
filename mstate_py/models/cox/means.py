"""The references from which R measures a Cox fit's linear predictor and baseline."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, ratio
from ...cox.residuals import FittedRows


@dataclass(frozen=True)
class Means:
    """Weighted means of the columns, over the ``sample`` and ``by_stratum``; and of the offset.

    Over the sample, a column that holds only 0, 1 and -1 has 0 in place of its mean.
    """

    sample: Floats
    by_stratum: Floats
    offset: float
    weighted_offset: float

    @classmethod
    def of(cls, fitted: FittedRows, width: int, n_strata: int) -> "Means":
        follow, totals, sizes = fitted.follow, np.zeros((n_strata, width)), np.zeros(n_strata)
        is_indicator = np.ones(width, dtype=bool)
        for component in fitted.likelihood.components:
            (block,) = component.blocks
            weight = follow.weights(block.rows)
            stratum = block.rows * 0 if follow.stratum is None else follow.stratum[block.rows]
            centre = component.centre[np.searchsorted(component.strata, stratum)]
            sizes += np.bincount(stratum, weight, n_strata)
            for j, values in zip(component.columns, block.x + centre.T, strict=True):
                totals[:, j] += np.bincount(stratum, weight * values, n_strata)
                is_indicator[j] &= np.isin(values.round(12), (-1, 0, 1)).all()
        used = fitted.used
        offset = np.zeros(len(used)) if follow.offset is None else follow.offset[used]
        return cls(
            sample=np.where(is_indicator, 0, totals.sum(axis=0) / sizes.sum()),
            by_stratum=ratio(totals, sizes[:, None]),
            offset=float(offset.mean()),
            weighted_offset=float(np.average(offset, weights=follow.weights(used))),
        )
