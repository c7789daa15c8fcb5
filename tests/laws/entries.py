"""What an entry in the table of estimators can say."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import pandas as pd

from .options import Option
from .study import Study

Results = Mapping[str, object]
"""Tidy tables, or results with ``to_frame``, by name. One named 'coefficients' may depend on how
time, states and factors are coded; the others may not."""

ERRORS = ("se", "naive_se", "z", "p", "lower", "upper", "band_lower", "band_upper")

LAWS = (
    *("shuffle", "relabel", "index", "unit", "rename", "renumber", "reference", "split"),
    *("counts", "scale", "copies", "influence", "company", "saved", "itself", "sum", "proportions"),
)
"""The names under which a law, or a part of one, can be waived."""


@dataclass(frozen=True)
class Waiver:
    """Why a law holds only in part: but for some columns, or to a wider tolerance.

    With neither it does not hold at all. ``when`` confines the waiver to some studies.
    """

    why: str
    ignoring: Collection[str] = ()
    rtol: float = 0.0
    when: Callable[[Study], bool] = lambda study: True

    @property
    def is_whole(self) -> bool:
        return not (self.ignoring or self.rtol)


def whole_table(fit, study: Study) -> Results:
    return {"table": fit}


def at_times(fit, study: Study) -> Results:
    return {"summary": fit.summary(study.times)}


def predictions(model, study: Study) -> Results:
    """Ask a model each of the common questions that it has a method for."""
    patients, question = study.patients, study.question
    results = {"predict": model.predict(study.in_order(patients), **question)}
    if hasattr(model, "time_in_state"):
        results["time_in_state"] = model.time_in_state(patients[:1], **question)
    if hasattr(model, "contrast"):
        results["contrast"] = model.contrast(patients[2:], patients[1:2], **question)
    if hasattr(model, "standardize") and study.terms != "1":
        means = model.standardize(patients, by="x", values=[-0.5, 0.5], **question)
        results |= {"standardize": means, "standardize contrasts": means.contrasts}
    return results


def coefficients_and_predictions(model, study: Study) -> Results:
    return {"coefficients": model, **predictions(model, study)}


def patient_against_herself(model, study: Study) -> pd.DataFrame:
    patient, differences = study.patients[2:], []
    for measure in ("probability", "time_in_state"):
        table = model.contrast(patient, patient, measure=measure, **study.question)
        differences.append(table[table["contrast"] == "difference"])
    return pd.concat(differences)[["estimate", "se", "lower", "upper"]]


@dataclass(frozen=True, eq=False)
class Entry:
    """A public name, perhaps followed by a hyphen and a variant, and a call of it.

    ``arguments`` gives, by name, any required argument of the result's methods that is not among
    the usual ones of ``test_wrong_types``.
    """

    name: str
    fit: Callable[[Study], object] | None = None
    options: Sequence[Option] = ()
    _: KW_ONLY
    first_event: bool = False
    arguments: Mapping[str, object] = field(default_factory=dict)

    @property
    def public_name(self) -> str:
        return self.name.split("-")[0]


class NoEstimator(Entry):
    """A public name that estimates nothing. A function needs a call, for the law on wrong types."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimator(Entry):
    """Anything that turns a cohort into numbers.

    Attributes
    ----------
    fit : function of a study
    options : those that it takes
    first_event : whether ``study.data`` ends at each subject's first event, or is long data
    ask : function of the fit and the study, for the results to compare
    itself : the same, for the numbers that are 0 when something is compared with itself
    waived : for each law that cannot hold, the reason, or one ``Waiver`` or several
    rtol : the precision of its numbers
    """

    ask: Callable[[object, Study], Results] = whole_table
    itself: Callable[[object, Study], object] | None = None
    waived: Mapping[str, str | Waiver | list[Waiver]] = field(default_factory=dict)
    rtol: float = 1e-6

    def waivers(self, law: str, study: Study) -> list[Waiver]:
        given = self.waived.get(law, [])
        given = Waiver(given) if isinstance(given, str) else given
        waivers = given if isinstance(given, list) else [given]
        return [waiver for waiver in waivers if waiver.when(study)]

    def is_excused(self, law: str, study: Study) -> bool:
        return any(waiver.is_whole for waiver in self.waivers(law, study))


@dataclass(frozen=True, eq=False, kw_only=True)
class Curves(Estimator):
    """An estimator of the probability of each state, or of the time spent in it."""

    ask: Callable[[object, Study], Results] = at_times


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Curves):
    """An estimator that predicts for patients, and can be saved."""

    ask: Callable[[object, Study], Results] = coefficients_and_predictions
    itself: Callable[[object, Study], object] | None = patient_against_herself


@dataclass(frozen=True, eq=False)
class Routes:
    """Ways to write one model. Each gives results that must equal those of the first, in the
    columns that they share."""

    name: str
    routes: Sequence[Callable[[Study], Results]]
    options: Sequence[Option] = ()
    _: KW_ONLY
    first_event: bool = False
    rtol: float = 1e-6
