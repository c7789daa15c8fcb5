"""Files of SPSS, Stata and SAS, with their value labels, missing codes and formats of dates."""

import os
import re
from pathlib import Path

import pandas as pd

from ..core.errors import warn
from .coded import DAY, dates_since, durations, with_labels
from .extras import reader

_PACKAGES = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}
_SAS_DATES = (
    "DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|MONNAME|MONTH|DOWNAME|"
    "JULDAY|JULIAN|QTRR?|WEEK(DATE|DATX|DAY|[UVW])|WORDDAT[EX]|YEAR|(B|E|IS)8601DA|NLDATE[A-Z]*|"
    "EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO"
)
_SAS_INSTANTS = (
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601D[NTXZ]|NLDATM[A-Z]*|"
    "EURDFDT"
)
# A format's name, the day from which it counts (none for a duration), and its unit in seconds.
_CLOCKS: dict[str, list[tuple[str, str | None, float]]] = {
    "Stata": [("%-?t?d.*", "1960-01-01", DAY), ("%-?t[cC].*", "1960-01-01", 0.001)],
    "SPSS": [
        ("[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", "1582-10-14", 1),
        ("[DM]?TIME", None, 1),
    ],
    "SAS": [
        (_SAS_DATES, "1960-01-01", DAY),
        (_SAS_INSTANTS, "1960-01-01", 1),
        ("TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601(TM|TZ|LZ)|NLTIM(E|AP)", None, 1),
    ],
}
_STATA_PERIODS = {"w": "weeks", "m": "months", "q": "quarters", "h": "half-years"}


def read_labelled(
    path: Path, kind: str, encoding: str | None, catalog: str | os.PathLike[str] | None
) -> pd.DataFrame:
    """Read a file of SPSS, Stata or SAS. Declared missing values become missing."""
    package = _PACKAGES[kind]
    library = reader("pyreadstat", f"{package} files")
    options = {} if encoding is None else {"encoding": encoding}
    # The library knows few formats of dates, and tells SPSS's missing codes only if it keeps them.
    as_stored = {"disable_datetime_conversion": True}
    as_stored |= {"user_missing": True} if kind == "sav" else {}
    frame, meta = getattr(library, f"read_{kind}")(str(path), **options, **as_stored)
    labels = dict(meta.variable_value_labels)
    if catalog is None and package == "SAS":
        beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
        catalog = next((each for each in beside if each.exists()), None)
    if catalog is not None:
        formats = library.read_sas7bcat(str(catalog), **options)[1].value_labels
        labels |= {
            name: formats[used] for name, used in meta.variable_to_label.items() if used in formats
        }
    for name, values in frame.items():
        if values.dtype.kind not in "iuf":
            values = values.mask(values == "").infer_objects()
        missing = [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(name, [])]
        shown = meta.original_variable_types.get(name) or ""
        times = _times(with_labels(values, {}, missing), shown, package)
        frame[name] = with_labels(values, labels.get(name, {}), missing) if times is None else times
    return frame


def _times(values: pd.Series, shown: str, package: str) -> pd.Series | None:
    """Return dates or durations, if the column's format shows its numbers as such."""
    name = str(values.name)
    if period := re.match("%-?t([wmqh])", shown):
        warn(
            f"Column {name!r} has Stata's format {shown}, and is read as the number of "
            f"{_STATA_PERIODS[period[1]]} since the start of 1960."
        )
    for pattern, origin, unit in _CLOCKS[package]:
        if re.fullmatch(rf"(?:{pattern})[\d.]*", shown.upper() if package == "SAS" else shown):
            seconds = values.to_numpy(dtype=float) * unit
            return dates_since(origin, seconds, name) if origin else durations(seconds, name)
    return None
