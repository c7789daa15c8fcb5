"""Saving a fitted model, and loading it again."""

import os
from pathlib import Path

from ..core.arguments import public
from ..core.errors import MstateError, whole_number
from ..models.finegray.crr import FineGrayFit
from ..models.multistate.model import MsCox
from . import archive, documents


@public
def save(model: MsCox | FineGrayFit, path: str | os.PathLike[str], B: int | None = None) -> None:
    """Write a model from ``mscox`` or ``crr`` to one file, without pickle or patient rows.

    The file holds the coefficients, the coding of the covariates, and each baseline's event times
    with the mean covariates of those at risk. Where few are at risk, that mean is of few patients.
    An earlier file is replaced only once the new one is whole.

    Parameters
    ----------
    B : int
        For a model that is not Markov: the bootstrap fits to store for its intervals. By default
        200, or as many as it has made if that is more.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> fit = ms.crr("Surv(time, status) ~ ccr5", ms.datasets.load("aidssi"), cause=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ms.save(fit, pathlib.Path(folder, "aids.mstate"))
    ...     ms.load(pathlib.Path(folder, "aids.mstate")).coef.equals(fit.coef)
    True
    """
    if not isinstance(model, MsCox | FineGrayFit):
        raise MstateError(
            f"save takes the result of mscox or crr, and then a path; not a {type(model).__name__}."
        )
    path = Path(path).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        raise MstateError(
            f"Cannot write {str(path)!r}: it must name a file in a folder that exists."
        )
    if isinstance(model, FineGrayFit) or model.is_markov:
        if B is not None:
            raise MstateError("Only a model that is not Markov has bootstrap fits; leave out B=.")
    else:
        if B is None:
            B = max(len(model.inner.replicates.fits), 0 if model.inner.rows is None else 200)
        B = whole_number("B", B, 0)
        model.inner.refits(B, None)
    document = (
        documents.write_mscox(model, B or 0)
        if isinstance(model, MsCox)
        else documents.write_crr(model)
    )
    archive.write(document, path)


@public
def load(path: str | os.PathLike[str]) -> MsCox | FineGrayFit:
    """Read a model that ``save`` wrote. It predicts exactly as before; nothing in the file is run.

    A loaded model has no residuals, since it holds no rows.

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
        saved = archive.read(path)
        return (
            documents.read_mscox(saved) if saved["kind"] == "mscox" else documents.read_crr(saved)
        )
    except (archive.NewerVersionError, PermissionError):
        raise
    except Exception as error:
        raise MstateError(f"{path.name} is damaged, or is not a model file: {error}.") from error
