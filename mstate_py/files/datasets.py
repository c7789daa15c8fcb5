"""The data sets that come with the package. ``data/README.md`` gives their sources and licences."""

from pathlib import Path as _Path

import pandas as _pd

from ..core.arguments import public as _public
from ..core.errors import MstateError as _MstateError
from ..core.errors import did_you_mean as _did_you_mean
from ..states.matrix import trans_mat as _trans_mat
from ..states.msdata import with_tmat as _with_tmat

__all__ = ["load", "names"]

_CCR5 = ["WW", "WM"]
_AGE = ["<=20", "20-40", ">40"]
_DISEASE = ["AML", "ALL", "CML"]
_MATCH = ["No gender mismatch", "Gender mismatch"]
_YEAR = ["1985-1989", "1990-1994", "1995-1998"]
_LEVELS: dict[str, dict[str, list[str]]] = {
    "aidssi": {"cause": ["AIDS", "event-free", "SI"], "ccr5": _CCR5},
    "aidssi2": {"ccr5": _CCR5},
    "bmt": {},
    "cgd": {
        "center": [
            *("Harvard Medical Sch", "Scripps Institute", "Copenhagen", "NIH"),
            *("L.A. Children's Hosp", "Mott Children's Hosp", "Univ. of Utah"),
            *("Univ. of Washington", "Univ. of Minnesota", "Univ. of Zurich"),
            *("Texas Children's Hosp", "Amsterdam", "Mt. Sinai Medical Ctr"),
        ],
        "treat": ["placebo", "rIFN-g"],
        "sex": ["male", "female"],
        "inherit": ["X-linked", "autosomal"],
        "hos.cat": ["US:NIH", "US:other", "Europe:Amsterdam", "Europe:other"],
    },
    "ebmt1": {
        "yrel": ["1993-1996", "1997-1999", "2000-"],
        "score": ["Low risk", "Medium risk", "High risk"],
    },
    "ebmt2": {
        "cod": ["Alive", "Relapse", "GvHD", "Bacterial", "Viral", "Fungal", "Other"],
        "dissub": _DISEASE,
        "match": _MATCH,
        "tcd": ["No TCD", "TCD", "Unknown"],
        "year": _YEAR,
        "age": _AGE,
    },
    "ebmt3": {"dissub": _DISEASE, "age": _AGE, "drmatch": _MATCH, "tcd": ["No TCD", "TCD"]},
    "ebmt4": {
        "year": _YEAR,
        "agecl": _AGE,
        "proph": ["no", "yes"],
        "match": ["no gender mismatch", "gender mismatch"],
    },
    "mgus2": {"sex": ["F", "M"]},
    "myeloid": {"trt": ["A", "B"], "sex": ["f", "m"], "flt3": ["A", "B", "C"]},
    "prothr": {"treat": ["Placebo", "Prednisone"]},
}


def names() -> list[str]:
    """List the data sets.

    Examples
    --------
    >>> ms.datasets.names()[:3]
    ['aidssi', 'aidssi2', 'bmt']
    """
    return list(_LEVELS)


@_public
def load(name: str) -> _pd.DataFrame:
    """Read a data set, with its factors as categoricals in R's order of levels.

    ``prothr`` is already long, and carries its transition matrix. The EBMT sets were simplified
    for teaching: no clinical conclusion may be drawn from them.

    Examples
    --------
    >>> ms.datasets.load("ebmt3")["dissub"].cat.categories.tolist()
    ['AML', 'ALL', 'CML']
    """
    if name not in names():
        raise _MstateError(f"There is no data set {name!r}. {_did_you_mean(name, _LEVELS)}")
    # The files lie inside an installed package, and beside it in a checkout.
    package = _Path(__file__).parents[1]
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    data = _pd.read_csv(
        folder / f"{name}.csv",
        dtype={column: _pd.CategoricalDtype(levels) for column, levels in _LEVELS[name].items()},
        parse_dates=["random"] if name == "cgd" else None,
    )
    if name == "prothr":
        return _with_tmat(data, _trans_mat([[2, 3], [1, 3], []], ["Normal", "Low", "Death"]))
    return data
