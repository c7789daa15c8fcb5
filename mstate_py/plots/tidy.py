"""A DataFrame that has a plot of its own for as long as it has the columns for one."""

from collections.abc import Callable

import pandas as pd


class PlottedFrame(pd.DataFrame):
    """Filtering keeps a subclass. A pivot or a summary is a plain DataFrame, with pandas' plot."""

    @classmethod
    def _is_one(cls, names: set[str]) -> bool:
        """Say whether a table with these columns can be drawn."""
        raise NotImplementedError

    @classmethod
    def _if_it_is_one(cls, *args: object, **options: object) -> pd.DataFrame:
        table = pd.DataFrame(*args, **options)
        return cls(table) if cls._is_one(set(table.columns)) else table

    @property
    def _constructor(self) -> Callable[..., pd.DataFrame]:
        return self._if_it_is_one

    def _constructor_from_mgr(self, mgr: object, axes: list[pd.Index]) -> pd.DataFrame:
        return self._if_it_is_one(pd.DataFrame._from_mgr(mgr, axes=axes))  # noqa: SLF001

    def __repr__(self) -> str:
        """Print every column, since pandas would leave out the estimate, in the middle."""
        with pd.option_context("display.max_columns", None, "display.expand_frame_repr", False):
            return super().__repr__()

    def to_frame(self) -> pd.DataFrame:
        """Return a plain DataFrame."""
        return pd.DataFrame(self, copy=True)
