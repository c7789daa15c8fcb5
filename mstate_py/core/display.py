"""How results print, as text and in a notebook."""

import html
import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .arguments import public
from .arrays import Floats, Ints
from .intervals import chi_square_p
from .moved import Stored
from .tables import column

Report = list[str | pd.DataFrame]
"""Lines of text and tables, in the order in which they print."""

_MOST_ROWS = 80


def number(value: float) -> str:
    """Write a number to four significant digits, or whole when it is large."""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def p_value(value: float) -> str:
    """Write a p-value without digits that mean nothing."""
    return "<1e-16" if value < 1e-16 else f"{value:.2g}" if value < 0.001 else f"{value:.3f}"


def _decimals(sizes: Floats) -> int:
    """Give the largest number five digits, but keep up to three decimals for smaller ones."""
    if (sizes == np.round(sizes)).all():
        return 0
    smallest, largest = np.floor(np.log10([sizes.min(), sizes.max()]))
    return int(np.clip(max(4 - largest, min(3 - smallest, 3)), 1, 4))


def _formatter(values: pd.Series) -> Callable[[float], str]:
    """Give a column's numbers the same decimals, so that they line up."""
    if values.dtype.kind != "f":
        return str
    if values.name == "p":
        return p_value
    known = np.abs(values[np.isfinite(values)].to_numpy())
    decimals = _decimals(known[(known > 0) & (known < 1e7)])

    def write(value: float) -> str:
        readable = value == 0 or 10.0**-decimals * min(decimals + 1, 10) <= abs(value) < 1e7
        return f"{value:.{decimals}f}" if readable else f"{value:.3g}"

    return write


def _options(table: pd.DataFrame) -> dict[str, object]:
    return {
        "formatters": [_formatter(table.iloc[:, j]) for j in range(table.shape[1])],
        "na_rep": "NA",
        "index": not isinstance(table.index, pd.RangeIndex),
        "max_rows": _MOST_ROWS,
    }


def is_watched() -> bool:
    """Say whether someone sees what goes to the error stream: in a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Result(Stored, ABC):
    """A result that prints its report, and has a tidy table."""

    def __init_subclass__(cls) -> None:
        for name, member in list(vars(cls).items()):
            if name[0] != "_" and inspect.isfunction(member):
                setattr(cls, name, public(member))

    @abstractmethod
    def _report(self) -> Report:
        """Return what to print."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Return the result as a tidy table."""

    def __repr__(self) -> str:
        return "\n".join(
            part if isinstance(part, str) else part.to_string(**_options(part))
            for part in self._report()
        )

    def _repr_html_(self) -> str:
        parts = [
            f"<p>{html.escape(part)}</p>"
            if isinstance(part, str)
            else part.to_html(escape=True, border=0, **_options(part))
            for part in self._report()
            if len(part)
        ]
        # The classes keep MathJax from reading a label such as "$5 to $10" as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def spread_rows(n_rows: int, most: int = 7) -> Ints:
    """Pick a few evenly spread rows, the first and last among them, to stand for a long table."""
    return np.unique(np.linspace(0, n_rows - 1, min(most, n_rows)).round().astype(int))


def chi_square_table(statistic: ArrayLike, df: ArrayLike, index: pd.Index) -> pd.DataFrame:
    """Return the columns statistic, df and p of some chi-square tests."""
    statistic, df = np.asarray(statistic, dtype=float), np.asarray(df, dtype=int)
    return pd.DataFrame({"statistic": statistic, "df": df, "p": chi_square_p(statistic, df)}, index)


@dataclass(frozen=True, repr=False, eq=False)
class Table(Result):
    """A result that is one table, such as that of ``anova``, ``gray_test`` or ``pyears``.

    Attributes
    ----------
    table : DataFrame
        ``result["p"]`` is one column of it.

    Examples
    --------
    >>> fit = ms.coxph("Surv(futime, death) ~ age + sex", ms.datasets.load("mgus2"))
    >>> ms.anova(fit)["df"].tolist()
    [0, 1, 1]
    """

    title: str
    table: pd.DataFrame

    def __getitem__(self, name: str) -> pd.Series:
        return column(self.table, name).copy()

    def to_frame(self) -> pd.DataFrame:
        """Return the table with its row labels as a column."""
        return self.table.reset_index(drop=isinstance(self.table.index, pd.RangeIndex))

    def _report(self) -> Report:
        return [self.title, self.table]


def named(codes: Ints, names: Iterable[Hashable]) -> pd.Categorical:
    """Return a tidy table's column of names, which sorts in the order given."""
    return pd.Categorical.from_codes(codes, dtype=_categories(tuple(names)), validate=False)


@lru_cache(maxsize=64)
def _categories(names: tuple[Hashable, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(list(names)))


def chi_square_line(name: str, statistic: float, df: int) -> str:
    """Write a chi-square test on one line."""
    p = p_value(float(chi_square_p(statistic, df)))
    phrase = p.replace("<", "< ") if p.startswith("<") else f"= {p}"
    return f"{name}: {number(statistic)} on {df} df, p {phrase}"
