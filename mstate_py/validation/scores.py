"""The scores of some predictions, each with its derivatives by the subjects' weights."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..compute.orders import run_numbers
from ..core.arrays import Bools, Floats, Ints

_SAME = 1e-12
"""Predictions that differ by less than this share are tied."""


@dataclass(frozen=True)
class Cases:
    """Subjects with their predicted ``risk``, their ``outcome``, and two weights.

    ``weight`` is that of sampling. ``inverse`` makes up for censoring, and is 0 where the outcome
    is unknown.
    """

    risk: Floats
    outcome: Bools
    weight: Floats
    inverse: Floats

    @cached_property
    def share(self) -> Floats:
        return self.weight / self.weight.sum()

    @cached_property
    def known(self) -> Floats:
        """The share of the cohort that each subject's outcome stands for."""
        return self.share * self.inverse


class Score(NamedTuple):
    """A number, and its derivatives by the logarithm of each ``weight`` and each ``inverse``."""

    value: float
    by_weight: Floats
    by_inverse: Floats

    @classmethod
    def unknown(cls, cases: Cases) -> "Score":
        nothing = np.full(len(cases.risk), np.nan)
        return cls(np.nan, nothing, nothing)


def _mean(cases: Cases, values: Floats) -> Score:
    """Estimate the cohort's mean of something that is seen only where the outcome is."""
    parts = cases.known * values
    mean = float(parts.sum())
    return Score(mean, parts - mean * cases.share, parts)


def brier(cases: Cases) -> Score:
    return _mean(cases, (cases.outcome - cases.risk) ** 2)


def null_brier(cases: Cases) -> Score:
    """Score the observed share as everyone's risk. Being the best such risk, it adds no error."""
    return _mean(cases, (cases.outcome - observed(cases).value) ** 2)


def observed(cases: Cases) -> Score:
    total = cases.known.sum()
    value = float(cases.known[cases.outcome].sum() / total)
    parts = cases.known * (cases.outcome - value) / total
    return Score(value, parts, parts)


def expected(cases: Cases) -> Score:
    value = float((cases.share * cases.risk).sum())
    return Score(value, cases.share * (cases.risk - value), np.zeros(len(cases.risk)))


def net_benefit(cases: Cases, threshold: float) -> Score:
    """The true positives less the false ones, at the odds of the threshold, per subject."""
    gain = np.where(cases.outcome, 1, -threshold / (1 - threshold))
    return _mean(cases, gain * (cases.risk >= threshold))


def ranks(risk: Floats) -> Ints:
    """Number the distinct predictions from 0 upwards."""
    order = np.argsort(risk)
    ordered, found = risk[order], np.empty(len(risk), dtype=np.int32)
    found[order] = run_numbers(np.diff(ordered, prepend=-1) > _SAME * ordered)
    return found


def auc(cases: Cases) -> Score:
    """The chance that one with the outcome has a higher risk than one without; ties count half."""
    rank = ranks(cases.risk)
    having = np.bincount(rank, cases.known * cases.outcome)
    lacking = np.bincount(rank, cases.known * ~cases.outcome)
    n_having, n_lacking = having.sum(), lacking.sum()
    if not (n_having and n_lacking):
        return Score.unknown(cases)
    below = (np.cumsum(lacking) - lacking / 2) / n_lacking
    above = 1 - (np.cumsum(having) - having / 2) / n_having
    value = float((having * below).sum() / n_having)
    parts = cases.known * np.where(
        cases.outcome, (below[rank] - value) / n_having, (above[rank] - value) / n_lacking
    )
    return Score(value, parts, parts)
