"""What a user asks of a model, whoever the patients are."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Protocol, runtime_checkable

from ..compute.seeds import Seed
from ..core.aliases import PerRow, States, Sums, Times
from ..core.errors import MstateError, one_of, whole_number
from ..core.intervals import check_interval
from ..probabilities.probtrans import FORMS


@runtime_checkable
class DaskFrame(Protocol):
    """A Dask DataFrame."""

    def map_partitions(self) -> "DaskFrame": ...

    def to_delayed(self) -> list[object]: ...


@dataclass(frozen=True)
class Request:
    """The arguments that ``predict``, ``time_in_state``, ``contrast`` and ``standardize`` share."""

    measure: str
    times: Times | str | None
    s: Times | str
    from_: States
    to: States | Sums | None
    window: Times | str | None
    entered: PerRow | None
    path: str | None
    id: PerRow | None
    conf_int: float
    conf_type: str
    variance: bool
    band: bool
    form: str | None
    extend: bool
    M: int
    B: int
    seed: Seed
    n_jobs: int | None

    @classmethod
    def of(cls, arguments: Mapping[str, object]) -> "Request":
        """Pick these arguments out of a method's own, and check the options."""
        given = {each.name: arguments[each.name] for each in fields(cls)}
        given["M"], given["B"] = whole_number("M", given["M"], 2), whole_number("B", given["B"], 0)
        request = cls(**given)  # type: ignore[arg-type]
        check_interval(request.conf_int, request.conf_type)
        one_of("measure", request.measure, ("probability", "time_in_state"))
        if request.form is not None:
            one_of("form", request.form, FORMS)
        if request.band and not (request.variance and request.conf_type != "none"):
            raise MstateError("band=True needs errors; leave out variance= and conf_type='none'.")
        return request
