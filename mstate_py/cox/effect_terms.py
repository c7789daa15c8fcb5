"""A fit's coefficients as functions of the covariates: ratios between values, and joint tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from ..core.aliases import Level
from ..core.arrays import Floats, Ints, root
from ..core.errors import MstateError, did_you_mean, refuse_if_large
from ..core.intervals import chi_square_p, critical_value, quadratic_form
from ..core.tables import Subjects, level_name
from ..formulas.design import Column, Design, columns_read, offset_of
from ..formulas.expressions import parse_expression
from .effect_values import Covariate
from .fitted import Fitted
from .penalised import degrees_of_freedom

Setting = dict[str, Level]
"""A value for each covariate that interacts with the one in question."""


@dataclass(frozen=True)
class Terms:
    """The ``columns`` of a fit's first coefficients, and the transitions that each acts ``on``.

    A model of one event has the one transition ''. Any further coefficients vary with time.
    ``barred`` says, for some covariates, why they have no ratio.
    """

    fitted: Fitted
    design: Design
    columns: tuple[Column, ...]
    on: tuple[tuple[str, ...], ...]
    transitions: tuple[str, ...]
    barred: dict[str, str]

    @classmethod
    def of(cls, fitted: Fitted, by_transition: bool) -> "Terms":
        """Read a fit that keeps its ``design``, or else the ``rates`` from which it predicts."""
        rates = None if hasattr(fitted, "design") else getattr(fitted, "rates", None)
        design = getattr(fitted if rates is None else rates.structure, "design", None)
        if design is None:
            design = Design((), (), (), {})
        barred = _barred(design, rates)
        if rates is None or not by_transition:
            return cls(
                fitted, design, design.columns, (("",),) * len(design.columns), ("",), barred
            )
        labels, own = tuple(rates.structure.tmat.graph.labels), rates.structure.coefficients
        on = tuple(tuple(labels[k] for k in each.transitions) for each in own)
        return cls(fitted, design, tuple(each.column for each in own), on, labels, barred)

    @cached_property
    def reads(self) -> list[list[str]]:
        """For each coefficient, the covariates of its column."""
        return [_covariates_of(each) for each in self.columns]

    def covariate(self, name: str) -> Covariate:
        return Covariate.of(name, self.design)

    def require_ratio(self, name: str) -> None:
        """Refuse a covariate whose effect is not one ratio between two of its values."""
        if name in self.barred:
            raise MstateError(f"{name!r} has no hazard ratio to show: {self.barred[name]}")
        known = list(dict.fromkeys(each for own in self.reads for each in own))
        if name not in known:
            advice = did_you_mean(name, known) if known else "It has no covariates."
            raise MstateError(
                f"No coefficient of this fit depends on a column {name!r} of the data. {advice}"
            )

    def coefficients(self, name: str, transition: str | None = None) -> Ints:
        """Find the coefficients whose columns depend on a covariate."""
        pairs = zip(self.reads, self.on, strict=True)
        return np.flatnonzero([name in own and transition in (None, *on) for own, on in pairs])

    def partners(self, name: str, among: Ints) -> list[str]:
        """List the covariates on which the ratios of one depend, through some coefficients."""
        found = [each for j in among for each in self.reads[j]] + columns_read(self._offsets(name))
        return [each for each in dict.fromkeys(found) if each != name]

    def changes(
        self, name: str, values: Sequence[Level], reference: Level, at: Setting, among: Ints
    ) -> tuple[Floats, Floats]:
        """Return how each value differs from the reference: in every column, and in the offset."""
        change, offset = self._changes(name, values, reference, at, among)
        own, active = among[[self.reads[j] == [name] for j in among]], self.fitted.solution.active
        if not active[own].all() and (covariate := self.covariate(name)).is_known:
            # A column that merely repeats others, as in age + ns(age, 3), leaves the curve known.
            whole = self._changes(name, [*values, *covariate.along()], reference, at, own)[0]
            kept, aliased = whole[:, own[active[own]]], whole[:, own[~active[own]]]
            rest = aliased - kept @ np.linalg.lstsq(kept, aliased, rcond=None)[0]
            repeats = np.abs(rest).max(axis=0) <= 1e-9 * np.abs(aliased).max(axis=0)
            change[:, own[~active[own]][repeats]] = 0
        return change, offset

    def _changes(
        self, name: str, values: Sequence[Level], reference: Level, at: Setting, among: Ints
    ) -> tuple[Floats, Floats]:
        width = len(self.fitted.names)
        refuse_if_large("These ratios", len(values) * width, "Ask for fewer values.")
        offsets, columns = self._offsets(name), tuple(self.columns[j] for j in among)
        design = Design(columns, (), offsets, self.design.memory)
        # ridge() evaluates all its columns, though each coefficient takes only its own.
        idle = {each: self._any_value(each) for each in columns_read(design.expressions)}
        frame = pd.DataFrame(idle | at | {name: [*values, reference]})
        labels = pd.Index([f"{name} = {level_name(each)}" for each in (*values, reference)])
        scope = design.scope(frame, Subjects(labels))
        x, offset = design.matrix(scope), offset_of(offsets, scope)
        change = np.zeros((len(values), width))
        change[:, among] = x[:-1] - x[-1]
        change[[each == reference for each in values]] = 0
        return change, np.zeros(len(values)) if offset is None else offset[:-1] - offset[-1]

    def log_ratios(self, change: Floats, offset: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Return the log ratios of some ``changes``, and their errors.

        One that needs an aliased or infinite coefficient is NaN.
        """
        solution, used = self.fitted.solution, np.flatnonzero(change.any(axis=0))
        change, variance = change[:, used], self.fitted.variance[np.ix_(used, used)]
        is_unknown = change[:, (~solution.active | solution.infinite)[used]].any(axis=1)
        estimate, se = (
            change @ solution.beta[used] + offset,
            root((change @ variance * change).sum(axis=1)),
        )
        return np.where(is_unknown, np.nan, estimate), np.where(is_unknown, np.nan, se)

    def test(self, among: Ints) -> dict[str, float]:
        """Test that some coefficients are all zero; under a penalty, on their effective df."""
        from scipy.special import chdtrc

        fitted, solution = self.fitted, self.fitted.solution
        among = among[solution.active[among]]
        statistic, rank = quadratic_form(
            solution.beta[among], fitted.variance[np.ix_(among, among)]
        )
        df = float(len(among))
        if fitted.penalised is not None and fitted.penalised.penalties and df:
            df = degrees_of_freedom(solution.variance, fitted.penalised.sampling_variance, among)
        is_short = fitted.robust is not None and rank < len(among)
        if is_short or not df or solution.infinite[among].any():
            statistic = np.nan
        return {"statistic": statistic, "df": df, "p": float(chdtrc(df, statistic))}

    def _offsets(self, name: str) -> tuple[str, ...]:
        return tuple(each for each in self.design.offsets if name in columns_read([each]))

    def _any_value(self, name: str) -> Level:
        covariate = self.covariate(name)
        return covariate.reference()[0] if covariate.is_known else 1.0


def crossed_settings(choices: Mapping[str, Sequence[Level]]) -> list[Setting]:
    """List every combination of some covariates' values."""
    return [dict(zip(choices, each, strict=True)) for each in product(*choices.values())]


def setting_text(setting: Setting) -> str:
    """Write a setting as 'sex = F, age = 70'."""
    return ", ".join(f"{name} = {level_name(value)}" for name, value in setting.items())


def ratio_columns(coef: Floats, se: Floats, conf_int: float) -> dict[str, Floats]:
    """Return the columns of a summary for some log ratios."""
    margin = critical_value(conf_int) * se
    with np.errstate(all="ignore"):
        z = coef / se
        bounds = {"hazard_ratio": coef, "lower": coef - margin, "upper": coef + margin}
        ratios = {name: np.exp(value) for name, value in bounds.items()}
    return {"coef": coef, "se": se, "z": z, "p": chi_square_p(z**2, 1)} | ratios


def _covariates_of(column: Column) -> list[str]:
    nodes = [(parse_expression(expression), index) for expression, index in column.parts]
    own = (node.args[index] if node.calls("ridge") else node for node, index in nodes)
    return list(dict.fromkeys(name for node in own for name in node.columns()))


def _barred(design: Design, rates: object) -> dict[str, str]:
    varies = "its effect changes with time. Use predict or contrast, or the coefficients."
    timed = [each for each in design.expressions if parse_expression(each).calls("tt")]
    if (over_time := getattr(rates, "over_time", None)) is not None:
        timed += over_time.design.expressions
    barred = dict.fromkeys(columns_read(timed), varies)
    barred |= dict.fromkeys(columns_read(design.strata), "each of its strata has its own baseline.")
    if hasattr(rates, "sets"):
        barred["LM"] = "the baselines depend on it. Give it in at=, with another covariate."
    return barred
