"""Saving a fitted model, and loading it again."""

from __future__ import annotations

import os
from pathlib import Path

from ..core.arguments import public
from ..core.errors import MstateError
from ..prediction.predictor import Predictor
from . import archive, version1
from .kinds import all_kinds, kind_of
from .pooled import pooled, with_refits
from .saved import Saved


@public
def save(
    model: Predictor,
    path: str | os.PathLike[str],
    B: int | None = None,
    *,
    min_events: int | None = None,
) -> None:
    """Write a fitted model to one file, without pickle.

    Without ``min_events`` the file is exact, and **as confidential as the data**: the covariates
    and event times of single patients can be worked out from it.
    An earlier file is replaced only once the new one is whole.

    Parameters
    ----------
    B : int
        For a model that is not Markov: the bootstrap fits to store for its intervals. By default
        200, or as many as it has made if that is more.
    min_events : int
        For a file to publish, such as 10. Each baseline is pooled into steps that hold the events
        of at least so many patients, which moves predictions a little. A model with a rarer level,
        stratum or transition is refused with the remedy.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> fit = ms.crr("Surv(time, status) ~ ccr5", ms.datasets.load("aidssi"), cause=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ms.save(fit, pathlib.Path(folder, "aids.mstate"))
    ...     ms.load(pathlib.Path(folder, "aids.mstate")).coef.equals(fit.coef)
    True
    """
    kind = kind_of(model)
    path = Path(path).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        raise MstateError(
            f"Cannot write {str(path)!r}: it must name a file in a folder that exists."
        )
    model = with_refits(model, B) if min_events is None else pooled(model, min_events, B)
    archive.write({"kind": kind.name, **kind.write(model)}, path)


@public
def load(path: str | os.PathLike[str]) -> Predictor:
    """Read a model that ``save`` wrote. Nothing in the file is run.

    Unless it was pooled, it predicts exactly as before. It has no rows, so no residuals.

    Examples
    --------
    >>> try:
    ...     ms.load("no such model")
    ... except ms.MstateError as error:
    ...     print(error)
    There is no file 'no such model'. For the data sets, use datasets.load.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise MstateError(f"There is no file {str(path)!r}. For the data sets, use datasets.load.")
    try:
        saved = Saved(archive.read(path))
        if saved["version"].whole() == 1:
            saved = Saved(version1.converted(saved))
        if (name := saved["kind"].text()) not in all_kinds():
            raise archive.NewerVersionError(
                f"{path.name} holds a model of the kind {name!r}, which this mstate-py does not "
                "know. Upgrade mstate-py."
            )
        return all_kinds()[name].read(saved)
    except (archive.NewerVersionError, PermissionError):
        raise
    except Exception as error:
        raise MstateError(f"{path.name} is damaged, or is not a model file: {error}.") from error
