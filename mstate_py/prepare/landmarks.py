"""Long data at a landmark time: who is where, and what follows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..compute.picking import take
from ..core.aliases import Data
from ..core.arguments import public
from ..core.arrays import Bools
from ..core.errors import MstateError
from ..core.times import is_after, read_time
from ..states.matrix import Trans
from ..states.msdata import MsData, with_tmat
from .history import Stays, read_history


def under_way(stays: Stays, time: float) -> Bools:
    """Mark the stays that subjects are in just after a time."""
    return ~is_after(stays.start, time) & is_after(stays.stop, time)


@public
def xsect(long: Data, xtime: float = 0.0, trans: Trans | None = None) -> pd.DataFrame:
    """Return the ``id`` and ``state`` number of each subject under observation at ``xtime``.

    A move at ``xtime`` itself has taken place. Subjects in an absorbing state are not listed.

    Examples
    --------
    >>> ms.xsect(ms.datasets.load("prothr"), 500)["state"].value_counts().to_dict()
    {1: 213, 2: 93}
    """
    history = read_history(long, trans)
    now = under_way(history.stays, read_time("xtime", xtime))
    ids = take(history.data["id"], history.first_rows[now])
    return pd.DataFrame({"id": ids, "state": history.stays.state[now] + 1})


@public
def cut_lm(long: Data, lm: float, cens: float | None = None, trans: Trans | None = None) -> MsData:
    """Keep the follow-up after the landmark ``lm``, censored at ``cens`` if that is given.

    A new column ``Tentry`` holds the time at which each row's state was entered.

    Examples
    --------
    >>> cut = ms.cut_lm(ms.datasets.load("prothr"), 500, cens=700)
    >>> cut[["id", "from", "to", "Tstart", "Tstop", "status", "Tentry"]].head(2)
       id  from  to  Tstart  Tstop  status  Tentry
    6   2     2   1   500.0  700.0       0   434.0
    7   2     2   3   500.0  700.0       0   434.0
    """
    history, lm = read_history(long, trans), read_time("lm", lm)
    kept, stop, event = is_after(history.stop, lm), history.stop, history.event
    if cens is not None:
        if (cens := read_time("cens", cens)) <= lm:
            raise MstateError(f"cens must lie after the landmark {lm:g}, but is {cens:g}.")
        beyond = is_after(stop, cens)
        kept &= ~beyond | is_after(cens, history.start)
        stop, event = np.minimum(stop, cens), event & ~beyond
    start = np.maximum(history.start, lm)
    changed = {
        "Tstart": start,
        "Tstop": stop,
        "time": stop - start,
        "status": event.astype(np.int64),
        "Tentry": history.entry,
    }
    cut = history.data[kept].assign(**{name: values[kept] for name, values in changed.items()})
    return with_tmat(cut, history.tmat)
