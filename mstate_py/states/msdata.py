"""Long data: a DataFrame that carries its transition matrix."""

import pandas as pd

from ..core.aliases import Data
from ..core.errors import MstateError
from .matrix import Trans, TransitionMatrix, as_tmat

LONG_COLUMNS = ("id", "from", "to", "trans", "Tstart", "Tstop", "time", "status")


class MsData(pd.DataFrame):
    """Long data: a row for each transition that a subject is at risk of during a stay.

    It is a DataFrame with the columns id, from, to, trans, Tstart, Tstop, time and status, and
    one more attribute, ``tmat``, which survives filtering, ``assign``, ``merge``, ``concat``,
    ``copy`` and pickling. ``msprep``, ``from_stays`` and ``as_msdata`` make it.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr")
    >>> prothr[prothr["treat"] == "Placebo"].tmat.states
    ('Normal', 'Low', 'Death')
    """

    _metadata = ["tmat"]  # noqa: RUF012
    tmat: TransitionMatrix | None = None

    @property
    def _constructor(self) -> type["MsData"]:
        return MsData

    def _constructor_from_mgr(self, mgr: object, axes: object) -> "MsData":
        # Before 2.2.2, pandas warns about its own way of doing this for a subclass.
        return self._from_mgr(mgr, axes)

    def __finalize__(
        self, other: pd.DataFrame, method: str | None = None, **options: object
    ) -> "MsData":
        super().__finalize__(other, method, **options)
        if method in ("merge", "concat"):
            # pandas 3 calls the inputs input_objs; pandas 2 has objs, or left and right.
            inputs = getattr(other, "input_objs", None) or getattr(other, "objs", None)
            found = {tmat_or_none(table) for table in inputs or (other.left, other.right)} - {None}
            self.tmat = found.pop() if len(found) == 1 else None
        return self


def with_tmat(frame: Data, tmat: TransitionMatrix) -> MsData:
    """Return a frame or a dict of columns as long data, without copying or checking it."""
    long = MsData(frame, copy=False)
    long.tmat = tmat
    return long


def tmat_or_none(data: object) -> TransitionMatrix | None:
    """Return the matrix that a table carries, if any."""
    return data.tmat if isinstance(data, MsData) else None


def tmat_of(data: object, trans: Trans | None = None) -> TransitionMatrix:
    """Return the matrix that was passed, or else the one that the table carries."""
    tmat = tmat_or_none(data) if trans is None else as_tmat(trans)
    if tmat is None:
        raise MstateError(
            "The data carry no transition matrix; some pandas operations drop it. "
            "Pass trans=, or call as_msdata(data, trans)."
        )
    return tmat
