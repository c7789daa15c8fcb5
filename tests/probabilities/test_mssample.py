import numpy as np
import pandas as pd
import pytest

import mstate_py as ms
from tests.support import EBMT, ILLNESS_DEATH, bare_hazards, close, prothr, table, tutorial_hazards

TWO_STATES, M = ms.trans_comprisk(1), 200_000
ERROR = 4 * 0.5 / np.sqrt(M)


def constant_hazards(*rates):
    time = np.arange(1, 2001) / 400
    return pd.concat(
        [
            pd.DataFrame({"time": time, "Haz": rate * time, "trans": k})
            for k, rate in enumerate(rates, 1)
        ]
    )


def test_states_agree_with_probtrans():
    msf = tutorial_hazards("c2_reference")
    drawn = ms.mssample(msf.haz, EBMT, tvec=[5, 0.1, 1], M=M, seed=1)
    close(
        drawn.iloc[:, 1:].T,
        ms.probtrans(msf, 0).summary([5, 0.1, 1])["probability"].to_numpy().reshape(3, 3),
        atol=ERROR,
    )
    cyclic = bare_hazards(prothr())
    drawn = ms.mssample(cyclic, history={"state": "Low", "time": 500}, tvec=2000, M=M, seed=1)
    close(
        drawn.iloc[0, 1:], ms.probtrans(cyclic, 500).summary(2000, "Low")["probability"], atol=ERROR
    )


def test_paths_agree_with_a_split_state():
    msf = tutorial_hazards("c2_reference")
    drawn = ms.mssample(msf, output="path", tvec=5, M=M, seed=2)
    assert drawn.columns.tolist() == ["time", "ppath1", "ppath2", "ppath3", "ppath4"]
    split = ms.probtrans(msf.with_trans(ms.trans_mat([[2, 4], [3], [], []])), 0)
    close(drawn.iloc[0, 1:], split.summary(5)["probability"], atol=ERROR)


def test_steps_above_one_are_capped_and_said_once():
    with pytest.warns(ms.MstateWarning, match="At time 2 .*capped") as caught:
        drawn = ms.mssample(
            table("time,Haz,trans / 1,0.4,1 / 2,1.7,1 / 3,2.0,1"),
            TWO_STATES,
            tvec=[1, 2, 3],
            M=M,
            seed=3,
        )
    assert len(caught) == 1
    close(drawn["pstate1"], [0.6, 0, 0], atol=ERROR)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_both_clocks_agree_in_the_first_state(clock):
    haz = table("time,Haz,trans / 1,0.25,1 / 4,0.75,1 / 6,1.75,1")
    drawn = ms.mssample(
        haz, TWO_STATES, {"state": 1, "time": 3}, clock=clock, output="data", M=M, seed=4
    )
    assert (drawn["Tstart"] == 3).all()
    assert drawn["status"].all()
    close(
        drawn["Tstop"].value_counts(normalize=True).sort_index().reset_index(),
        [[4, 0.5], [6, 0.5]],
        atol=ERROR,
    )


def test_a_history_per_path_and_an_earlier_entry():
    haz = table("time,Haz,trans / 1,0,1 / 2,1,3 / 9,1,3")
    history = {
        "state": [1, 2, 2],
        "time": [0, 1.5, 4],
        "tstate": [[0, 0, 0], [0, 1, 0], [0, 3.5, 0]],
    }
    drawn = ms.to_stays(
        ms.mssample(haz, ILLNESS_DEATH, history, clock="reset", output="data", M=3, seed=1)
    )
    close(drawn, [[1, 1, 0, 0, 9], [2, 2, 3, 1.5, 3], [3, 2, 3, 4, 5.5]])


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_simulated_data_can_be_refitted(clock):
    effects, censoring = np.zeros((3, 3)), constant_hazards(0.2)[["time", "Haz"]]
    effects[1, 2] = 0.4
    long = ms.mssample(
        constant_hazards(0.6, 0.2, 0.3),
        ILLNESS_DEATH,
        beta_state=effects,
        clock=clock,
        output="data",
        cens=censoring,
        M=40_000,
        seed=5,
    )
    model = ms.mscox("1", long, "breslow", clock, only={3: "Tentry"})
    assert abs(model.coef["Tentry.3"] - 0.4) < 3 * model.se["Tentry.3"]
    close(model.msfit({"id": 1}, entered=0).summary(1.5)["hazard"], [0.9, 0.3, 0.45], rtol=0.06)
    close(ms.events(long).proportions.loc["healthy", "no event"], 0.2, atol=0.015)


def test_the_seed_alone_decides(capsys):
    def draw(**options):
        return ms.mssample(tutorial_hazards("c2_reference"), output="data", M=50_000, **options)

    assert draw(seed=1, n_jobs=1).equals(draw(seed=1, n_jobs=2, do_trace=25_000))
    assert capsys.readouterr().out == "25,000 of 50,000 paths\n50,000 of 50,000 paths\n"
    assert not draw(seed=1).equals(draw(seed=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"history": {"states": 1}}, "Did you mean 'state'"),
        ({"history": {"time": [0, 1]}}, "M = 10 of them"),
        ({"history": {"time": 2}, "tvec": 1}, "before the paths start"),
        ({"beta_state": np.zeros((2, 2))}, "3 × 3"),
        ({"cens": {"time": [1], "Haz": [1]}}, "needs output='data'"),
        ({"output": "data", "M": 10**9}, "would take"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ms.MstateError, match=message):
        ms.mssample(tutorial_hazards("c2_reference"), **options)


def test_tvec_has_no_effect_on_long_data_and_labels_are_matched():
    haz = pd.DataFrame({"time": [1, 2] * 3, "Haz": [0.2, 0.4] * 3, "trans": [1, 1, 2, 2, 3, 3]})
    tmat = ms.trans_illdeath()
    state, time = pd.Series([1, 2] * 10), pd.Series([0, 1.5] * 10)
    effects = pd.DataFrame(0.0, tmat.states, [1, 2, 3])
    effects.loc["illness", 3] = 0.5

    def draw(time, effects, **options):
        history = {"state": state, "time": time}
        return ms.mssample(haz, tmat, history, effects, output="data", M=20, seed=1, **options)

    expected = draw(time.to_numpy(), effects.to_numpy())
    assert draw(time[::-1], effects.iloc[::-1, ::-1], tvec=[1, 50]).equals(expected)
