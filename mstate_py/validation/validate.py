"""Scoring a model's predictions against what happened."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ..core.aliases import Data, Level, PerRow, States, Sums, Times
from ..core.arguments import public
from ..core.errors import whole_number
from ..core.intervals import critical_value
from ..models.cox.model import CoxModel
from ..prediction.predictor import Predictor
from ..states.graph import FIRST
from ..states.matrix import Trans
from .cells import Predicted
from .cohort import Cohort
from .identity import Identity
from .landmark import Sampling
from .measures import read_measures
from .origins import origin_lines
from .questions import read_questions
from .result import Validation, validation_of
from .sources import by_name, source_of


@public
def validate(
    model: Predictor | Data | Mapping[str, Predictor | Data],
    data: Data,
    times: Times | None = None,
    s: Times = 0,
    from_: States = FIRST,
    *,
    window: Times | None = None,
    to: States | Sums | None = None,
    censoring: str | CoxModel | None = None,
    cluster: PerRow | None = None,
    weights: PerRow | None = None,
    robust: bool | None = None,
    measures: str | Iterable[str] | None = None,
    conf_int: float = 0.95,
    response: str | None = None,
    cencode: Level | None = None,
    id: PerRow | None = None,
    trans: Trans | None = None,
    extend: bool = False,
    M: int = 10_000,
    n_jobs: int | None = None,
    missing: str = "error",
) -> Validation:
    """Score predictions of the state at ``times``, for those who are in ``from_`` at ``s``.

    The model sees the covariates in force at s. An outcome is known for those followed past the
    time or absorbed by then, who are weighted by one over their chance of being uncensored. The
    errors take the model as given, and allow for the estimated censoring.

    Parameters
    ----------
    model : a fit, a table of predictions, or a dict of these
        A table has ``predict``'s columns subject, from, to, s, time and probability. Its subjects
        must be the ids of the data.
    data : table
        Long data, whose states are matched to the model's by name. For a ``coxph`` or ``crr`` fit,
        or with ``response``, a plain table.
    times, s, from_, window
        The horizons, or the windows after s; the landmarks; and the states at the landmark.
        For a multi-state model and a plain table, ``from_`` names the model's state that all the
        subjects are in.
    to : states, or a dict of sums
        The outcomes; by default each state that can be reached. Where the model or the data lack
        a sum's members, their state with the name of the sum stands for it. With numbered causes,
        a number is the cause.
    censoring : str or a ``coxph`` fit
        Covariates for a Cox model of censoring, such as ``"age + sex"``; by default Kaplan-Meier.
        It is fitted anew to those at each landmark, so a fit gives only its terms and ties.
    cluster, weights, robust
        As in ``coxph``, read at the landmark. ``robust`` says only what the weights mean.
    measures : names
        By default all: brier, scaled_brier, auc, observed, expected, oe_ratio,
        calibration_intercept, calibration_slope and integrated_brier. The last needs times whose
        every step, from s on, is under a quarter of the whole.
    conf_int : float
    response, cencode, id
        For a plain table: its outcome, such as ``"Surv(time, status)"``; the code for censoring
        among several causes, by default the fit's own, or else 0 or the first level; and what names
        the subjects, by default the fit's id or a column 'id'. Without either, (start, stop] rows
        and tables of predictions need it: ``id=data.index`` makes each row a subject.
    trans : TransitionMatrix
        For long data that do not carry theirs.
    extend, M, n_jobs
        Passed to ``predict``.
    missing : 'error' or 'omit'
        'omit' leaves out, and counts, those at a landmark who lack a covariate or a prediction of
        any of the models.

    Examples
    --------
    >>> mgus = ms.datasets.load("mgus2")
    >>> fit = ms.coxph("Surv(futime, death) ~ age + sex", mgus[::2])
    >>> scores = ms.validate(fit, mgus[1::2], times=120, measures=["brier", "auc"])
    >>> scores.to_frame()[["measure", "estimate", "se"]].round(3)
      measure  estimate     se
    0   brier     0.196  0.008
    1     auc     0.755  0.020
    """
    is_table = isinstance(model, Mapping) and {"subject", "probability"} <= set(model)
    models = {"model": model} if is_table else by_name(model, "model")
    chosen, _ = read_measures(measures), critical_value(conf_int)
    options = (extend, whole_number("M", M), n_jobs)
    sources = {name: source_of(name, each, *options) for name, each in models.items()}
    cohort = Cohort.read(data, list(models.values()), trans, response, cencode, id)
    sampling = Sampling.read(cohort, weights, robust, cluster, censoring)
    questions = read_questions(cohort, sampling, sources, times, s, from_, window, to, missing)
    predicted = [
        Predicted(*question, {name: each.predict(*question) for name, each in sources.items()})
        for question in questions
    ]
    heading = ["Validation", *origin_lines(cohort, questions[0].landmark.start, sources.values())]
    fits = [Identity.of(each) for each in models.values() if isinstance(each, Predictor)]
    return validation_of(predicted, chosen, conf_int, heading, models=fits)
