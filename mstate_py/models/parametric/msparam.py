"""Fitting smooth hazards to every transition of long data at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from ...core.aliases import Data, PerRow, Transition
from ...core.arguments import public
from ...core.weights import weights_line
from ...prepare.history import read_history
from ...states.matrix import TransitionMatrix
from ..multistate.coding import code_transitions, read_formula
from ..multistate.effects import Assignments, Effects
from .choices import TimesByTransition, read_choices
from .model import MsParam, ParametricFit, estimated
from .training import Training


@public
def msparam(
    formula: str,
    data: Data,
    baseline: str | Mapping[Transition, str] = "weibull",
    clock: str = "forward",
    only: Assignments | None = None,
    common: str | Iterable[str] | Assignments | None = None,
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    *,
    n_knots: int | Mapping[Transition, int] | None = None,
    knots: TimesByTransition | None = None,
    boundary_knots: TimesByTransition | None = None,
    cuts: TimesByTransition | None = None,
    robust: bool | None = None,
    trans: TransitionMatrix | None = None,
) -> MsParam:
    """Fit a multi-state model with proportional hazards whose baselines are formulas.

    It needs no starting values, in any unit of time. With ``extend=True`` it predicts past the end
    of follow-up.

    Parameters
    ----------
    formula, data, clock, only, common, weights, cluster, robust, trans
        As in ``mscox``. Each stratum has baselines of its own.
    baseline : 'exponential', 'weibull', 'gompertz', 'piecewise' or 'spline'
        A dict such as ``{1: "spline", "PR -> RelDeath": "gompertz"}`` gives each transition its
        own, and 'weibull' to those not listed. The next four arguments take such dicts too.
    n_knots : int
        For a Royston-Parmar spline: how many inner knots, by default 2. They lie at evenly spaced
        quantiles of the transition's log event times.
    knots, boundary_knots : times
        The inner knots themselves, and the outer two, by default the first and last event times.
        They are times, where flexsurv takes their logarithms.
    cuts : times
        Where a piecewise-constant hazard changes, by default the quartiles of its event times.

    Examples
    --------
    >>> long = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> model = ms.msparam("treat", long, baseline={1: "spline", 2: "gompertz"})
    >>> model.coef.round(2).tolist()
    [-0.24, -0.26, 0.25, 0.14]
    >>> model.aic < ms.msparam("treat", long, baseline="exponential").aic
    True
    """
    history = read_history(data, trans)
    places = {"knots": knots, "boundary_knots": boundary_knots, "cuts": cuts}
    choices = read_choices(history.tmat, baseline, n_knots=n_knots, **places)
    parsed = read_formula(formula, history, "msparam")
    effects = Effects.read(parsed, history.tmat, only, common, None, None)
    coded = code_transitions(history, parsed, effects, clock, weights, cluster)
    training = Training.of(coded, choices, robust)
    estimate = training.fit()
    unseen = coded.structure_given(estimate.solution.active).unseen
    training = replace(training, structure=replace(training.structure, unseen=unseen))
    inner = ParametricFit(
        **estimated(estimate, training.structure),
        left_out=coded.left_out,
        names=coded.names,
        terms=tuple(each.label(each.column.term) for each in coded.structure.coefficients),
        rows=None,
        notes=tuple(filter(None, [weights_line(coded.follow.weight, robust)])),
        baselines=tuple(choice.baseline for choice in choices),
        events=coded.events,
        training=training,
    )
    inner.solution.warn_of_trouble(coded.names)
    return MsParam(coded.formula, sum(map(len, coded.rows)), sum(coded.events), inner)
