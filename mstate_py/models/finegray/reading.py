"""How a fit of one cause read its table, so that another table can be read alike."""

from dataclasses import dataclass

from ...core.aliases import Level, PerRow
from ...core.tables import level_name
from ...curves.causes import Causes


@dataclass(frozen=True)
class Reading:
    """The status that meant censoring, if any; the others; and the columns of ids and clusters."""

    cencode: str | None
    causes: tuple[str, ...]
    id: str | None = None
    cluster: str | None = None

    @classmethod
    def of(
        cls,
        cencode: Level | None,
        causes: Causes,
        id: PerRow | None = None,
        cluster: PerRow | None = None,
    ) -> "Reading":
        """Keep the names of columns, and never their values."""
        columns = (each if isinstance(each, str) else None for each in (id, cluster))
        return cls(None if cencode is None else level_name(cencode), tuple(causes.labels), *columns)
