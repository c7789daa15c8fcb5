"""The hazard-ratio table: covariates down the side, and transitions side by side."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...core.aliases import Level
from ...core.arrays import Ints
from ...core.errors import MstateError
from ...core.tables import level_name
from ...cox.effect_terms import Terms
from ...formulas.design import columns_read
from ...models.landmark.model import LandmarkModel
from ...models.pseudo.equations import LINKS
from ...models.pseudo.regression import PseudoFit
from ...resampling.pool import PooledFit
from .estimates import Single, estimate_rows, fit_terms, single_fit
from .notes import idle_notes, model_notes, row_notes
from .sheet import Grid, Heading, Sheet
from .sizes import sizes_of
from .wording import Wording, decimals_for, figure, interval_name, p_text

_SHORT = {"Subdistribution hazard ratio": "SHR", "Odds ratio": "OR"}
_TIMES = " × "


def ratio_sheet(fit: Single | PooledFit, conf_int: float, counts: bool, words: Wording) -> Sheet:
    """Lay out a fit's sizes, then its ratios, reference rows and joint tests."""
    single = single_fit(fit)
    terms, sizes = fit_terms(single), sizes_of(single)
    if not terms.fitted.names:
        raise MstateError("This fit has no covariates, so no ratios. Tabulate its predictions.")
    if counts and (sizes.rows is None or isinstance(fit, PooledFit)):
        raise MstateError(
            "counts=True needs the fitted rows of coxph, mscox, crr, landmark_model or msparam. "
            "Loaded models and pooled imputations have none."
        )
    rows = estimate_rows(fit, terms, conf_int)
    names, spanners = _Names(rows, terms, words), _spanners(single, terms, words)
    if words.time_unit and not isinstance(single, LandmarkModel):
        raise MstateError("A table of ratios shows no times, so leave out time_unit.")
    words.check(names.known, _states(single))
    name = _ratio_name(single)
    estimate, meaning = ratio_heading(name, conf_int)
    tally = f"Events/{sizes.unit.lower()}"
    used = {transition for own in rows["transitions"] for transition in own}
    columns = [*[tally] * counts, estimate, *["p"] * words.p]
    grid = Grid(Heading(text, c) for k, text in spanners.items() if k in used for c in columns)

    for line, values in sizes.totals.items():
        for (transition, spanner), n in zip(spanners.items(), values, strict=True):
            if transition in used:
                grid.put(f"No. of {line.lower()}", None, Heading(spanner, estimate), figure(n))
    levels_change = False
    for _, row in rows.iterrows():
        place = names.place(row)
        for transition in row["transitions"]:
            cells = {}
            if row["kind"] != "test":
                cells[estimate] = estimate_text(row, name != "Difference", words)
            if row["kind"] != "reference" and words.p:
                cells["p"] = p_text(row["p"])
            if counts and len(ones := _indicators(row, rows, transition)):
                k = terms.transitions.index(transition)
                n, events = sizes.at_level(k, ones, row["kind"] == "reference")
                cells[tally] = f"{figure(events)}/{figure(n)}"
                levels_change = levels_change or sizes.changes_level(k, ones)
            for column, text in cells.items():
                grid.put(*place, Heading(spanners[transition], column), text)
    notes = [meaning, *row_notes(rows, terms, words)]
    notes += [*model_notes(fit, terms, words), *sizes.notes]
    notes += idle_notes(spanners, used, sizes)
    if levels_change:
        notes.append("A subject counts at each level that they ever have")
    return grid.sheet(f"{name}s", "", notes)


def ratio_heading(name: str, conf_int: float) -> tuple[str, str]:
    """Return the heading of a column of ratios, and the note that spells it out."""
    short = _SHORT.get(name, "HR" if name.endswith("azard ratio") else name)
    meaning = f"; {short}, {name.lower()}" * (short != name)
    return f"{short} ({interval_name(conf_int)})", f"CI, confidence interval{meaning}"


class _Names:
    """Turns the rows' variables and levels into the user's words."""

    def __init__(self, rows: pd.DataFrame, terms: Terms, words: Wording) -> None:
        self.words = words
        self.columns = list(dict.fromkeys(name for own in terms.reads for name in own))
        self.known: dict[str, list[str]] = {}
        self.factors = set(rows["variable"][rows["kind"] == "reference"])
        for name in self.columns:
            covariate = terms.covariate(name)
            self.known[name] = [level_name(level) for level in covariate.levels]
            self.factors |= {name} if covariate.is_text else set()
        self.known |= {
            name: [] for name in columns_read(terms.design.strata) if name not in self.known
        }
        random = getattr(terms.fitted.penalised, "random", None)
        self.known |= {term.name: [] for term in (random.terms if random else ())}
        self.levelled = set(rows["variable"][rows["level"] != ""])
        for variable, own in rows.groupby("variable", sort=False):
            self.known.setdefault(variable, []).extend(own["level"][own["kind"] != "test"])
            self.known |= {part: [] for part in variable.split(_TIMES) if part not in self.known}

    def variable(self, text: str) -> str:
        """Label a whole term, or each side of an interaction, or the columns in an expression."""
        labels = self.words.labels
        if text in labels or text in self.columns:
            return labels.get(text, text)
        if _TIMES in text:
            return _TIMES.join(map(self.variable, text.split(_TIMES)))
        name = r"`([^`]*)`|[\w.]+(?![\w.(])"
        return re.sub(name, lambda found: labels.get(found[1] or found[0], found[0]), text)

    def level(self, variable: str, level: str) -> str:
        factors = [part for part in variable.split(_TIMES) if part in self.factors]
        if _TIMES in variable and len(factors) == len(parts := level.split(_TIMES)):
            return _TIMES.join(map(self.words.level, factors, parts))
        return self.words.level(variable, level)

    def setting(self, at: Mapping[str, Level]) -> str:
        return ", ".join(
            f"{self.variable(name)}: {self.level(name, level_name(value))}"
            for name, value in at.items()
        )

    def place(self, row: pd.Series) -> tuple[str, str | None]:
        """Return the section and the line of a row."""
        variable, level = row["variable"], row["level"]
        section = self.variable(variable)
        if row["kind"] == "test":
            partners = level.removeprefix("interaction with ").split(", ")
            line = f"Interaction with {', '.join(map(self.variable, partners))}"
            return section, None if level == "overall" else line
        if not level:
            return section, "Per unit" if variable in self.levelled else None
        at = f" ({self.setting(row['at'])})" if row["at"] else ""
        return section, self.level(variable, level) + at


def _states(fit: Single) -> tuple[str, ...]:
    if hasattr(fit, "cause"):
        return (fit.cause,)
    return tuple(fit.tmat.states) if "transition" in fit.summary() and hasattr(fit, "tmat") else ()


def _spanners(fit: Single, terms: Terms, words: Wording) -> dict[str, str]:
    """Head each transition's columns."""
    if terms.transitions == ("",) or not hasattr(fit, "tmat"):
        return {"": ""}
    graph = fit.tmat.graph
    names = [words.state(state) for state in graph.states]
    ends = zip(graph.labels, graph.origin, graph.target, strict=True)
    return {label: f"{names[a]} → {names[b]}" for label, a, b in ends}


def _ratio_name(fit: Single) -> str:
    if isinstance(fit, PseudoFit):
        return (LINKS[fit.link].ratio_name or "difference").replace("_", " ").capitalize()
    return fit._ratio_name  # noqa: SLF001


def estimate_text(row: pd.Series, is_ratio: bool, words: Wording) -> str:
    """Write a row from its kind, coef, margin and transitions."""
    if row["kind"] == "reference":
        return f"{int(is_ratio)} (reference)"
    values = row["coef"] + np.array([0, -1, 1]) * row["margin"]
    digits = decimals_for(values)
    if is_ratio:
        with np.errstate(over="ignore"):
            values = np.exp(values)
        # A ratio per unit of a wide scale would read 1.00 (1.00–1.00).
        digits = min(decimals_for([row["margin"]]) - 2, 6) if row["margin"] < 0.01 else 2
    text = "NE" if np.isnan(row["coef"]) else words.estimate(values, digits, is_ratio)
    return text + "†" * (len(row["transitions"]) > 1)


def _indicators(row: pd.Series, rows: pd.DataFrame, transition: str) -> Ints:
    """Return the column that marks a factor's level; for its reference, those of all the others."""
    is_own = (rows["variable"] == row["variable"]) & (rows["level"] != "")
    own = rows[is_own & rows["transitions"].map(lambda on: transition in on)]
    levels = own[own["kind"] == "ratio"]
    is_factor = (own["kind"] == "reference").sum() == 1 and (levels["name"] != "").all()
    if not is_factor or row["kind"] == "test" or not row["level"]:
        return np.zeros(0, dtype=int)
    contrasts = levels["contrast"] if row["kind"] == "reference" else [row["contrast"]]
    return np.array([np.argmax(contrast) for contrast in contrasts])
