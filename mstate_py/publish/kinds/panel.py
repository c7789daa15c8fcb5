"""Saving the result of ``mspanel``."""

import numpy as np

from ...models.panel.model import MsPanel, PanelFit
from ...models.panel.rates import PanelRates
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
    )
    return MsPanel(*read_sizes(saved), inner)


KIND = Kind("mspanel", MsPanel, PanelFit, write, read)
