"""Tables for a paper, which lay out the numbers of other results."""

import mstate_py as ms

from ..entries import NoEstimator

TABLE = [
    NoEstimator("table", lambda study: ms.table(ms.mscox("x + z", study.data))),
    NoEstimator("PaperTable"),
]
