import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import ILLNESS_DEATH, close, ebmt_long, prothr, reference

GRID = 365.25 / 4 * np.arange(1, 21)


def test_the_traces_equal_rs():
    test = ms.markov_test(prothr(), transition=1, grid=GRID, B=200, seed=1)
    close(
        test.z.assign(chisq=test.chisq).reset_index(), reference("prothr/markov_test_transition1")
    )
    close(test.table["statistic"], [*test.z.abs().mean(), test.chisq.mean()])
    assert (test.table["p"] < 0.01).all()
    assert [len(ax.lines) for ax in test.plot(traces=5)] == [6, 6]
    assert test.plot(what="overall", quantiles=False).get_ylabel() == "Chi-square"


def test_four_qualifying_states_and_the_weights_equal_rs():
    columns = ["rec", "ae", "recae", "rel", "srv"]
    tmat = ms.trans_mat([[2, 3, 5, 6], [4, 5, 6], [4, 5, 6], [5, 6], [], []])
    long = ms.msprep(
        [None, *columns], [None, *(f"{c}.s" for c in columns)], ms.datasets.load("ebmt4"), tmat
    )
    test = ms.markov_test(long, transition=12, grid=[15, 25, 40], B=10, seed=1)
    close(test.z.loc[25], [0.853429811, 2.538970959, -0.832597272, -1.8995181146])
    close(test.chisq, [1.26097364, 9.16472698, 7.06263413])
    weights = ms.markov_test(long, transition=12, grid=[15.5, 25.5], B=10, seed=1).weights
    close(weights.iloc[1], [58.517778, 43.502427, 51.3863755, 31.8877, 342.433034])


def test_with_covariates_it_is_the_cox_score_test():
    rng = np.random.default_rng(0)
    long = prothr().assign(x=lambda d: np.sin(d["id"]))
    jitter = rng.uniform(0.99, 1.01, 600)[long["id"]]
    long = long.assign(Tstart=long["Tstart"] * jitter, Tstop=long["Tstop"] * jitter)
    test = ms.markov_test(long, formula="treat + x", transition=4, grid=500, B=10, seed=1)
    rows = ms.survsplit(long, cut=500).query("trans == 4")
    low = ms.xsect(long, 500).query("state == 2")["id"]
    rows = rows.assign(was_low=rows["id"].isin(low) & (rows["Tstart"] >= 500))
    score = ms.coxph(
        "Surv(Tstart, Tstop, status) ~ treat + x + was_low",
        rows,
        init=[*test.fit.coef, 0],
        iter_max=0,
    )
    close([test.chisq.item(), *test.z.iloc[0] ** 2], score.tests.loc["Score", "statistic"])


@pytest.mark.parametrize("dist", ["poisson", "normal"])
def test_the_bootstrap_traces_are_standard_under_the_hypothesis(dist):
    time = np.arange(1, 1001) / 200
    haz = pd.concat(
        [
            pd.DataFrame({"time": time, "Haz": rate * time, "trans": k})
            for k, rate in enumerate([0.6, 0.1, 0.4], 1)
        ]
    )
    long = ms.mssample(haz, ILLNESS_DEATH, output="data", M=3000, seed=1).assign(
        x=lambda d: np.cos(d["id"])
    )
    test = ms.markov_test(
        long, formula="x", transition=3, grid=[0.5, 1, 2], B=2000, dist=dist, seed=1
    )
    close(test._traces[..., 0].std(axis=0), 1, atol=0.08)
    assert test.table["p"].min() > 0.05


def test_summaries_weights_and_seeds():
    def run(**options):
        return ms.markov_test(
            prothr(), transition=4, grid=GRID[:4], B=600, **{"seed": 1, **options}
        )

    test = run(
        fn=["max", lambda z: np.abs(z).max()], fn2={"middle": np.median}, other_weights=[0, 1, 0, 0]
    )
    assert test.table["summary"].tolist() == ["max", "function 2", "weighted"] * 2 + [
        "middle",
        "weighted",
    ]
    close(test.table.iloc[0, 2:], test.table.iloc[1, 2:])
    close(test.table["statistic"].iloc[-2:], [test.chisq.median(), test.chisq.iloc[1]])
    assert run(min_time=200).weights.iloc[:2].eq(0).all(axis=None)
    assert run(n_jobs=1).table.equals(run(n_jobs=2).table)
    assert not run().table.equals(run(seed=2).table)


def test_a_state_without_a_past_is_refused():
    with pytest.raises(ms.MstateError, match="Nobody enters 'Tx'"):
        ms.markov_test(ebmt_long(), transition=1, grid=[0.1])


def test_replicates_that_equal_the_statistic_count_in_any_row_order():
    long = prothr().query("id <= 23")
    tables = [
        ms.markov_test(rows, transition=4, grid=[500], B=200, seed=1).table
        for rows in (long, long.iloc[::-1])
    ]
    assert pd.concat(tables)["p"].nunique() == 1


def test_a_printed_p_is_no_smaller_than_the_replicates_can_show():
    long = ms.datasets.load("prothr").query("Tstop > Tstart")
    test = ms.markov_test(long, transition=1, grid=[100, 500], B=100, seed=1)
    assert (test.table["p"] == 0).all()
    assert repr(test).count("<0.01") == 3
