"""Saving the result of ``mspanel``."""

from dataclasses import replace

import numpy as np

from ...core.errors import MstateError, count
from ...models.panel.model import MsPanel, PanelFit
from ...models.panel.rates import PanelRates, periods_of
from ...models.panel.visits import Visits
from ..pooling.cells import refuse_rare_cells, terms_of
from ..pooling.census import Census, how_many
from ..pooling.fits import Pooling, with_round_counts
from ..pooling.rounding import to_multiple
from ..regression import read_fitted, read_sizes, write_regression
from ..saved import Document, Saved, require
from ..structure import read_structure, write_structure
from . import Kind


def write(model: MsPanel) -> Document:
    """Describe a model for visits: its parameters and their covariance, and none of the visits."""
    inner, rates = model.inner, model.inner.rates
    return {
        **write_regression(model),
        "structure": write_structure(rates.structure),
        "parameters": rates.beta,
        "covariance": inner.sigma,
        "centre": rates.centre,
        "cuts": [own.tolist() for own in rates.cuts],
        "n_parameters": inner.n_parameters,
        "n_subjects": inner.n_subjects,
        "mean_offset": inner.mean_offset,
        "row_notes": inner.row_notes,
        "min_events": inner.min_events,
        "id_column": inner.id_column,
    }


def read(saved: Saved) -> MsPanel:
    """Rebuild a model for visits."""
    fitted, structure = read_fitted(saved), read_structure(saved["structure"])
    cuts, p = tuple(own.floats(-1) for own in saved["cuts"].each()), len(structure.coefficients)
    require(p == len(fitted["names"]) and structure.is_markov, "the structure")
    require(len(cuts) == structure.tmat.n_transitions, "the list of cuts")
    require(all((np.diff(own) > 0).all() for own in cuts), "the order of the cuts")
    size = p + sum(len(own) + 1 for own in cuts)
    beta, centre = saved["parameters"].floats(size), saved["centre"].floats(p)
    inner = PanelFit(
        **fitted,
        rates=PanelRates(structure=structure, beta=beta, centre=centre, cuts=cuts),
        sigma=saved["covariance"].floats(size, size),
        n_parameters=saved["n_parameters"].whole(),
        visits=None,
        n_subjects=saved["n_subjects"].whole(),
        mean_offset=saved["mean_offset"].finite(),
        row_notes=saved["row_notes"].texts(),
        min_events=saved["min_events"].whole(),
        id_column=saved["id_column"].text(),
    )
    return MsPanel(*read_sizes(saved), inner)


class _Checked(Pooling):
    """The checks and the ``structure`` of any pooled model, without steps to pool."""

    def __init__(self, visits: Visits, rates: PanelRates, least: int) -> None:
        self.least, self.censuses, baselines = least, {}, {}
        no_cells, structure = np.zeros(0, dtype=np.int64), rates.structure
        for k, columns in enumerate(structure.acting_on):
            if (steps := rates.steps(k, 0, np.zeros(1), no_cells, np.zeros(0))) is not None:
                self.censuses[k, 0] = _census(visits, rates, k)
                baselines[k, 0] = replace(steps, columns=columns)
        self.exact = replace(rates, baselines=baselines)
        for k, start, stop in zip(
            *(each[~rates.is_zero] for each in periods_of(rates.cuts)), strict=True
        ):
            own = self.censuses[k, 0]
            seen = how_many(own.patient[own.event & (start < own.stop) & (own.stop <= stop)])
            if seen < least:
                raise MstateError(
                    f"An intensity of {structure.tmat.graph.labels[k]} rests on "
                    f"{count(seen, 'patient')} seen to make that move, fewer than "
                    f"min_events={least}. Merge states, or drop cuts or the transition."
                )
        refuse_rare_cells(terms_of(structure.coefficients), self.censuses, self.exact, least)


def _census(visits: Visits, rates: PanelRates, k: int) -> Census:
    """Count as at risk of a transition those last seen in its first state."""
    structure, state = rates.structure, visits.last_known
    origin, target = structure.tmat.graph.moves[k]
    ends = visits.ends[state[visits.ends - 1] == origin]
    zeros, columns = (
        np.zeros(len(ends), dtype=np.int64),
        structure.column_of[structure.acting_on[k]],
    )
    return Census(
        patient=visits.subject[ends],
        transition=zeros + k,
        first=zeros,
        end=zeros,
        event=state[ends] == target,
        weight=visits.weight[ends],
        start=visits.time[ends - 1],
        stop=visits.time[ends],
        x=visits.values[np.ix_(columns, ends - 1)].T,
    )


def pool(model: MsPanel, least: int) -> MsPanel:
    """Refuse a parameter that describes few patients, and round the counts and the follow-up."""
    inner = model.inner
    if inner.min_events >= least:
        return model
    if inner.visits is None:
        raise MstateError(
            "min_events counts patients, and a loaded model has none. Pool the fit itself."
        )
    if inner.robust is not None and (units := how_many(inner.visits.unit)) < least:
        raise MstateError(
            f"The robust errors rest on only {count(units, 'cluster')}, fewer than "
            f"min_events={least}, and would describe each. Fit again with robust=False."
        )
    rounded = with_round_counts(model, least)
    published = replace(
        rounded.inner,
        rates=replace(inner.rates, structure=_Checked(inner.visits, inner.rates, least).structure),
        notes=(*inner.notes, f"Fit to publish: counts are rounded to multiples of {least}"),
        row_notes=(),
        n_subjects=to_multiple(inner.n_subjects, least),
        min_events=least,
    )
    return replace(rounded, inner=published)


KIND = Kind("mspanel", MsPanel, PanelFit, write, read, pool)
