"""What a reader must know to read a table of ratios."""

import numpy as np
import pandas as pd

from ...cox.effect_terms import Terms
from ...cox.penalised_fit import PenalisedFit
from ...formulas.design import columns_read
from ...models.landmark.model import LandmarkModel
from ...models.pseudo.regression import PseudoFit
from ...resampling.pool import PooledFit
from .estimates import Single, single_fit
from .sizes import Sizes
from .wording import MISSING, Wording, figure


def row_notes(rows: pd.DataFrame, terms: Terms, words: Wording) -> list[str]:
    ratios, tests = rows[rows["kind"] == "ratio"], rows[rows["kind"] == "test"]
    plain = ratios[ratios["name"] != ""]
    has_tt = any(column.term.startswith("tt(") for column in terms.columns)
    has_tf = len(terms.fitted.names) > len(terms.columns)
    joint = "it tests all its terms at once, with any interactions"
    joint += " but without effects that vary with time" * has_tf
    notes = {
        "NE, not estimable": ratios["coef"].isna().any(),
        f"{MISSING}, no test": words.p and rows["p"][rows["kind"] != "reference"].isna().any(),
        "† One effect, shared between transitions": (ratios["transitions"].map(len) > 1).any(),
        "A row without a level is the effect of one unit more": (
            plain["level"].eq("") & plain["variable"].ne("baseline")
        ).any(),
        f"p is from Wald tests; beside a covariate’s name {joint}": words.p and len(tests),
        "p is from Wald tests": words.p and not len(tests),
        "A main effect holds where the covariates that it interacts with are 0 or at their "
        "reference; a row with × is how the effect changes": (
            plain["variable"].str.contains(" × ", regex=False).any()
        ),
        "An effect that varies with time holds as shown where its function of time is 0": (
            has_tt or has_tf
        ),
        "A row 'baseline' compares the transition with the first that shares its baseline": any(
            not column.parts for column in terms.columns
        ),
    }
    return [note for note, applies in notes.items() if applies]


def model_notes(fit: Single | PooledFit, terms: Terms, words: Wording) -> list[str]:
    single, notes = single_fit(fit), []
    if isinstance(fit, PooledFit):
        notes.append(f"Pooled over {fit.m} imputations by Rubin’s rules")
    if isinstance(single, PseudoFit):
        return [*notes, single.notes[0], "Standard errors are robust"]
    if hasattr(single, "cause"):
        notes.append(f"The event is {words.states.get(single.cause, f'cause {single.cause}')}")
    if isinstance(single, LandmarkModel):
        times = ", ".join(map(figure, single.landmarks))
        window = f"{figure(single.window)} {words.time_unit}".strip()
        notes.append(f"Landmarks at {times}, each with a window of {window}")
    if strata := columns_read(terms.design.strata):
        notes.append(f"Stratified by {', '.join(map(words.variable, strata))}")
    if (penalised := single.inner.penalised) is not None:
        notes += [f"Penalised: {penalty.term}" for penalty in penalised.penalties]
        if penalised.random and isinstance(fit, PenalisedFit):
            notes += [
                f"Given a random effect of {words.variable(term)}, with variance {variance:.3g}"
                for term, variance in fit.random_variance.items()
            ]
        elif penalised.random:
            notes += [f"Given a random effect of {term.name}" for term in penalised.random.terms]
    return notes + ["Standard errors are robust"] * (single.inner.robust is not None)


def idle_notes(spanners: dict[str, str], used: set[str], sizes: Sizes) -> list[str]:
    """Name the transitions without covariates, which have no columns."""
    events = sizes.totals.get("Events") or [np.nan] * len(spanners)
    idle = [
        text if np.isnan(n) else f"{text} ({figure(n)} events)"
        for (transition, text), n in zip(spanners.items(), events, strict=True)
        if transition not in used and n != 0
    ]
    return [f"No covariate acts on {'; '.join(idle)}"] * bool(idle)
