"""Robust errors for pooled steps, which show no cluster."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, offsets, root
from ...core.errors import MstateError, count, refuse_if_large
from ...cox.influence import Influence, sparse
from .jumps import Merger
from .rounding import to_digits


def pooled_influence(influence: Influence, mergers: Sequence[Merger], least: int) -> Influence:
    """Replace the units by a factor of the covariance of the steps' logarithms and β."""
    if influence.n_units < least:
        raise MstateError(
            f"The robust errors rest on only {count(influence.n_units, 'cluster')}, fewer than "
            f"min_events={least}, and would describe each. Fit again with robust=False."
        )
    first = offsets([merger.n_steps for merger in mergers])
    n_steps, (n_units, p) = int(first[-1]), influence.on_beta.shape
    share = np.concatenate([merger.share for merger in mergers])
    size = 3 * (n_steps + p) * (n_steps + n_units + len(share))
    refuse_if_large(f"Robust errors for {n_steps:,} steps", size, "Raise min_events.")
    step = np.concatenate([m.step + start for m, start in zip(mergers, first, strict=False)])
    by_jump = np.zeros((len(share), n_steps))
    kept = np.flatnonzero(share)
    by_jump[kept, step[kept]] = share[kept]
    units = np.hstack([influence(by_jump, np.zeros((p, n_steps))), influence.on_beta])
    factor = to_digits(_factor(units.T @ units))

    # A chain takes cumulative sums between its matrices, so the second holds differences.
    step = np.concatenate([m.spans.jumps[1] + at for m, at in zip(mergers, first, strict=False)])
    gather = sparse([(step, np.arange(len(step)), np.ones(len(step)))], n_steps, len(step))
    differences = -np.diff(factor[:, :n_steps], axis=1, append=0)
    rows, columns = np.nonzero(differences)
    apply = sparse([(rows, columns, differences[rows, columns])], *differences.shape)
    return replace(influence, on_beta=factor[:, n_steps:], chains=((gather, apply),))


def _factor(covariance: Floats) -> Floats:
    """Return F with F'F = the covariance. It is made from that alone, so no row is a unit's."""
    scale = root(covariance.diagonal()) + (covariance.diagonal() <= 0)
    sizes, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray((directions * root(sizes)).T[sizes > 1e-10] * scale)
