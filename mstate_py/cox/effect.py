"""The hazard ratio along one covariate."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..core.aliases import Level
from ..core.display import Report, Result, named, spread_rows
from ..core.errors import MstateError, listing, show, warn
from ..core.intervals import critical_value
from ..core.tables import level_name
from ..plots.curves import Layout, draw_curves, draw_subplots
from ..plots.effects import draw_forest
from ..plots.style import Drawn, Style, StyleOptions, Subplots, literal, with_arrow
from .effect_terms import Setting, Terms, crossed_settings, ratio_columns, setting_text
from .effect_values import Covariate

Levels = Level | Iterable[Level]
_MOST_SETTINGS = 200
_MOST_PRINTED = 12
_MOST_IN_FOREST = 6


@dataclass(frozen=True, eq=False)
class Ratios:
    """The ``table`` has transition, group (the setting), value and the estimates of each row.

    ``modifier`` is the interacting number against which to draw the ratios, if there is one.
    """

    table: pd.DataFrame
    settings: pd.DataFrame
    tests: pd.DataFrame
    is_factor: bool
    ratio_name: str
    notes: tuple[str, ...]
    modifier: str = ""


@dataclass(frozen=True, repr=False, eq=False)
class Effect(Result):
    """The hazard ratio along a covariate; the result of a fit's ``effect``.

    Attributes
    ----------
    covariate : str
    reference : number or level
    conf_int : float

    Examples
    --------
    >>> fit = ms.coxph("Surv(futime, death) ~ ns(age, 3) + sex", ms.datasets.load("mgus2"))
    >>> fit.effect("age", reference=50).tests["df"].tolist()
    [3.0]
    """

    covariate: str
    reference: Level
    conf_int: float
    inner: Ratios

    @property
    def tests(self) -> pd.DataFrame:
        """Per transition, the Wald test of all coefficients that involve the covariate."""
        return _without_blank_transition(self.inner.tests)

    def to_frame(self) -> pd.DataFrame:
        """Return any transition and interacting covariates, the covariate, and a summary's columns.

        These are coef (the log ratio), se, z, p, hazard_ratio, lower and upper. A covariate that
        has one of their names gains an underscore.
        """
        table = _without_blank_transition(self.inner.table).drop(columns="group")
        place, values = table.columns.get_loc("value"), table.pop("value")
        given = self.inner.settings.assign(**{self.covariate: values})
        for name in reversed(given.columns):
            table.insert(place, f"{name}_" if name in table else name, given[name])
        return table

    def plot(self, ax: Subplots | None = None, **style: Unpack[StyleOptions]) -> Drawn:
        """Draw the ratio and its interval on a log scale, in a subplot for each transition.

        A factor gets a forest plot. With over six values of a number in ``at``, each level gets a
        curve against that number instead.
        """
        table = self.inner.table.copy()
        table["transition"] = table["transition"].cat.rename_categories(with_arrow)
        by = "transition" if table["transition"].iloc[0] else None
        against = literal(f"{self.inner.ratio_name} against {self._reference_text}")
        along = self.inner.modifier or self.covariate
        if self.inner.modifier:
            table = self._along_modifier(table)
        elif self.inner.is_factor:
            at = [f" ({each})" * bool(each) for each in table["group"]]
            levels = table["value"].map(level_name).astype(str)
            table["term"] = f"{self.covariate} = " + levels + at
            table["text"] = np.where(table["value"] == self.reference, "1 (reference)", "")
            label = f"{self.inner.ratio_name} with {100 * self.conf_int:g}% interval"
            return draw_forest(table, by, ax, Style.read(style, xlab=label, ylab=""))
        groups = table["group"].cat.categories
        heading = groups[0] if self.inner.modifier else f"At {groups[0]}"
        title = literal(heading) if len(groups) == 1 and groups[0] else None
        options = Style.read(style, xlab=literal(along), ylab=against, title=title)
        colour = "group" if len(groups) > 1 else None
        layout = Layout("hazard_ratio", "value", colour, steps=False, reference=1, is_ratio=True)
        if by is None:
            return draw_curves(table, layout, ax, options)
        return draw_subplots(table, by, layout, ax, options)

    def _along_modifier(self, table: pd.DataFrame) -> pd.DataFrame:
        """Make the modifier the value, and each level with its other settings a group."""
        given = self.inner.settings.copy()
        along = given.pop(self.inner.modifier)
        given.insert(0, self.covariate, table["value"])
        kept = table["value"] != self.reference
        groups = pd.Series([setting_text(each) for each in given[kept].to_dict("records")])
        return table[kept].assign(value=along[kept], group=named(*pd.factorize(groups)))

    @property
    def _reference_text(self) -> str:
        return setting_text({self.covariate: self.reference})

    def _report(self) -> Report:
        values = self.inner.table["value"]
        report: Report = [
            f"{self.inner.ratio_name} against {self._reference_text}, "
            f"with {100 * self.conf_int:g}% intervals",
            *self.inner.notes,
        ]
        shown = distinct = values.unique()
        if len(distinct) > _MOST_PRINTED and not self.inner.is_factor:
            shown = distinct[spread_rows(len(distinct))]
            report.append(f"{len(shown)} of {len(distinct):,} values; to_frame() has all.")
        table = self.to_frame()[values.isin(shown)].drop(columns=["coef", "se", "z"])
        tests = f"Wald test that {self.covariate} has no effect"
        return [*report, "", table.reset_index(drop=True), "", tests, self.tests]


def effect_of(
    terms: Terms,
    name: str,
    reference: Level | None,
    values: Levels | None,
    at: Mapping[str, Levels] | None,
    conf_int: float,
    ratio_name: str,
) -> Effect:
    """Work out ``Regression.effect``."""
    critical_value(conf_int)
    terms.require_ratio(name)
    covariate = terms.covariate(name)
    reference, notes = _reference(covariate, reference)
    asked = covariate.along() if values is None else covariate.read(values, "values")
    if values is None and not covariate.is_factor:
        asked = sorted({*asked, reference})
    settings, defaults = _settings(terms, name, at)
    acting = {k: own for k in terms.transitions if len(own := terms.coefficients(name, k))}
    if idle := [k for k in terms.transitions if k not in acting]:
        defaults.append(f"{name} has no coefficient for {listing(idle, 12, False)}.")

    cells = [(k, setting) for k in acting for setting in settings]
    found = [
        terms.log_ratios(*terms.changes(name, asked, reference, at, acting[k])) for k, at in cells
    ]
    coef, se = (np.concatenate(each) for each in zip(*found, strict=True))
    transition, setting = np.divmod(np.arange(len(coef)) // len(asked), len(settings))
    keys = {
        "transition": named(transition, acting),
        "group": named(setting, map(setting_text, settings)),
        "value": asked * len(cells),
    }
    table = pd.DataFrame(keys | ratio_columns(coef, se, conf_int))
    if np.isnan(coef).any():
        warn(
            f"Some ratios of {name} need a coefficient that is aliased or infinite, and are NaN. "
            "Merge levels without events, or drop a term that repeats another."
        )
    tests = pd.DataFrame([{"transition": k} | terms.test(own) for k, own in acting.items()])
    given = pd.DataFrame([settings[i] for i in setting], index=table.index)
    fewest = _MOST_IN_FOREST if covariate.is_factor else max(_MOST_IN_FOREST, len(asked))
    modifier = _modifier(terms, given, fewest) if asked != [reference] else ""
    notes += defaults
    inner = Ratios(table, given, tests, covariate.is_factor, ratio_name, tuple(notes), modifier)
    return Effect(name, reference, conf_int, inner)


def _modifier(terms: Terms, settings: pd.DataFrame, fewest: int) -> str:
    """Find the interacting number with the most values, if it has more than ``fewest``."""
    numbers = [name for name in settings if not terms.covariate(name).is_factor]
    many = {name: n for name in numbers if (n := settings[name].nunique()) > fewest}
    return max(many, key=many.__getitem__, default="")


def _reference(covariate: Covariate, given: Level | None) -> tuple[Level, list[str]]:
    if given is None:
        value, what = covariate.reference()
        return value, [f"The reference is {what}; reference= sets another."]
    if len(found := covariate.read(given, "reference")) > 1:
        raise MstateError(f"reference must be one value of {covariate.name}, not {show(given)}.")
    return found[0], []


def _settings(
    terms: Terms, name: str, at: Mapping[str, Levels] | None
) -> tuple[list[Setting], list[str]]:
    """Cross the values of the interacting covariates, and state those that were not given."""
    partners, at = terms.partners(name, terms.coefficients(name)), {} if at is None else at
    if idle := [each for each in at if each not in partners]:
        takes = f"takes only {listing(partners)}" if partners else "must be left out"
        raise MstateError(f"{name} does not interact with {listing(idle)}, so at= {takes}.")
    choices, notes = {}, []
    for partner in map(terms.covariate, partners):
        if partner.name in at:
            choices[partner.name] = partner.read(at[partner.name], f"at[{partner.name!r}]")
        else:
            choices[partner.name], what = partner.settings()
            notes.append(f"It depends on {partner.name}, which is set to {what}; at= sets others.")
    if np.prod([float(len(each)) for each in choices.values()]) > _MOST_SETTINGS:
        raise MstateError(
            f"{listing(partners)} have over {_MOST_SETTINGS} combinations. Choose fewer with at=."
        )
    return crossed_settings(choices), notes


def _without_blank_transition(table: pd.DataFrame) -> pd.DataFrame:
    return table.copy() if table["transition"].iloc[0] else table.drop(columns="transition")
