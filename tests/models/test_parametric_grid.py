"""The grid behind smooth hazards, against a solver of differential equations."""

from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import mstate_py as ms
from mstate_py.prediction.predictor import Predictor
from mstate_py.prediction.rates import Uncertainty
from mstate_py.prediction.smooth import Cumulative, SmoothRates

ACCURACY = 1e-4


@dataclass(frozen=True, kw_only=True)
class Powers(SmoothRates):
    """Cumulative hazards size × (t / unit)^shape, on a cycle of two states with death from both."""

    shapes: tuple
    unit: float

    def cumulative(self, k, stratum, times):
        value = np.exp(self.beta[4 + k]) * (times / self.unit) ** self.shapes[k]
        return Cumulative(value, np.array([4 + k]), value[:, None])


@dataclass(frozen=True, repr=False)
class Known(Predictor):
    rates: Powers
    inner = property(lambda self: self)
    _report = to_frame = None

    def _uncertainty(self, request):
        return Uncertainty(0.01 * np.eye(8))


@pytest.fixture(scope="module")
def known():
    long = ms.datasets.load("prothr").query("Tstop > Tstart")
    structure = ms.mscox("x", long.assign(x=long["id"] % 3)).inner.rates.structure

    def model(shapes, sizes, unit=1.0):
        form = replace(structure, form="exponential", follow_up=(unit,), first_entry=())
        beta = np.append([1.0, 0.5, 1.0, 0.8], np.log(sizes))
        return Known(Powers(form, beta, centre=np.zeros(4), shapes=shapes, unit=unit))

    return model


def solved(rates, x, s, times, start=(1.0, 0, 0, 0, 0, 0)):
    """Solve for probabilities and times in state, on the scale of log time."""
    graph, shapes = rates.structure.tmat.graph, np.array(rates.shapes)
    sizes = np.exp(rates.beta[:4] * x + rates.beta[4:])

    def matrix(u, y=None):
        q = np.zeros((6, 6))
        q[graph.target, graph.origin] = sizes * shapes * np.exp(shapes * u)
        q -= np.diag(q.sum(axis=0))
        q[3:, :3] = np.exp(u) * np.eye(3)
        return q

    ends = np.log([s or 1e-150, times[-1]])
    options = {"t_eval": np.log(times), "rtol": 1e-9, "atol": 1e-11, "jac": matrix, "max_step": 2}
    return solve_ivp(lambda u, y: matrix(u) @ y, ends, start, "LSODA", **options).y


CASES = {
    "constant": ((1, 1, 1, 1), (1, 0.5, 2, 1), 0, 0, [0.3, 1]),
    "infinite at 0": ((0.1, 0.5, 0.3, 2), (1, 0.5, 2, 1), 0, 0, [1e-4, 1]),
    "high risk": ((0.5, 1.5, 2, 0.7), (1, 0.1, 2, 0.1), 3, 0, [0.01, 1]),
    "very high risk": ((0.5, 1.5, 2, 0.7), (1, 0.01, 2, 0.01), 8, 0, [0.5, 1]),
    "late landmark": ((3, 1.5, 2, 0.7), (1, 0.2, 2, 0.1), 1, 5, [5.01, 6]),
    "long extrapolation": ((1.2, 0.6, 0.8, 1.1), (1, 0.02, 2, 0.03), 0, 0, [1, 200]),
    "rare": ((0.4, 3, 1, 2), (1e-3, 1e-4, 1, 1), 0, 0, [1]),
}


@pytest.mark.parametrize(("case", "unit"), list(zip(CASES, cycle([1, 3652.5, 1e-3]))))
def test_probabilities_and_times_in_state_are_accurate(known, case, unit):
    shapes, sizes, x, s, times = CASES[case]
    model, times = known(shapes, sizes, unit), np.array(times, dtype=float)
    exact = solved(model.rates, x, s, times)
    asked = {"times": times * unit, "s": s * unit, "extend": True, "variance": False}
    found = model.predict({"x": x}, **asked)["probability"].to_numpy().reshape(3, -1)
    spent = model.time_in_state({"x": x}, **asked)["time_in_state"].to_numpy().reshape(3, -1)
    np.testing.assert_allclose(found, exact[:3], atol=ACCURACY, rtol=0)
    np.testing.assert_allclose(found, exact[:3], atol=1e-6, rtol=1e-2)
    np.testing.assert_allclose(spent / unit, exact[3:], atol=ACCURACY * (times[-1] - s), rtol=0)


def test_a_path_changes_the_hazards_at_its_own_time(known):
    model = known((0.5, 1.5, 2, 0.7), (1, 0.5, 2, 1))
    path = pd.DataFrame({"id": 1, "since": [0, 0.377], "x": [-1, 2]})
    exact = solved(model.rates, 2, 0.377, [0.5], solved(model.rates, -1, 0, [0.377])[:, 0])
    found = model.predict(path, 0.5, path="since")["probability"]
    np.testing.assert_allclose(found, exact[:3, 0], atol=ACCURACY)


def test_company_changes_nothing_beyond_the_accuracy(known):
    model = known((0.5, 1.5, 2, 0.7), (1, 0.5, 2, 1))
    patients = pd.DataFrame({"x": [0, 4, 0.1, -3], "t": [0.5, 0.5, 0.9, 0.2]})
    for times, accuracy in ((0.5, 1e-12), ("t", ACCURACY)):
        alone, together = model.predict(patients[:1], times), model.predict(patients, times)[:3]
        columns = ["probability", "se"]
        np.testing.assert_allclose(alone[columns], together[columns], atol=accuracy, rtol=0)


@pytest.mark.parametrize("measure", ["predict", "time_in_state"])
def test_errors_are_those_of_finite_differences(known, measure):
    model = known((0.5, 1.5, 2, 0.7), (0.4, 0.2, 0.5, 0.3))

    def at(change):
        moved = Known(model.rates.drawn(model.rates.beta + change))
        return getattr(moved, measure)({"x": 0.5}, 0.8, 0.1, variance=False).iloc[:, 5].to_numpy()

    slopes = np.array([(at(step) - at(-step)) / 2e-5 for step in 1e-5 * np.eye(8)])
    found = getattr(model, measure)({"x": 0.5}, 0.8, 0.1)["se"]
    np.testing.assert_allclose(found, 0.1 * np.linalg.norm(slopes, axis=0), rtol=1e-6)


def test_no_time_passes_between_equal_times(known):
    model = known((0.1, 1, 1, 1), (1, 1, 1, 1))
    for s, times in ((0, [0]), (0, [0, 1]), (0.3, [0.1 + 0.2])):
        assert model.predict({"x": 0}, times, s)["probability"].iloc[0] == 1


def test_a_hazard_beyond_all_reason_is_named(known):
    with pytest.raises(ms.MstateError, match=r"Normal -> Death is over 1e\+12"):
        known((1, 9, 1, 1), (1, 1, 1, 1)).predict({"x": 0}, 100, extend=True)
