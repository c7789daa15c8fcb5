import pytest

import mstate_py as ms
from tests.support import (
    at_times,
    bare_hazards,
    close,
    prothr,
    reference,
    tutorial_fit,
    tutorial_hazards,
    tutorial_patient,
)

NAMES = ["c1_reference", "c2_reference", "c2_efron_cml_over40", "bare_aalen", "bare_greenwood"]
SPANS = {
    "forward0": (0, "forward"),
    "forward0.5": (0.5, "forward"),
    "horizon5": (5, "fixedhorizon"),
}


def same_as_table(pt, name):
    for start, expected in reference(name).groupby("from"):
        assert len(pt[start]) == expected["rows"].iloc[0]
        assert pt[start].columns.tolist() == expected.columns[2:].tolist()
        close(at_times(pt[start], expected["time"]), expected.iloc[:, 2:])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("span", SPANS)
def test_probabilities_and_errors(name, span):
    method = "greenwood" if name == "bare_greenwood" else "aalen"
    same_as_table(
        ms.probtrans(tutorial_hazards(name), *SPANS[span], method), f"ebmt3/{span}_{name}"
    )


def test_the_tutorials_headline():
    row = ms.probtrans(tutorial_hazards("c2_reference"), 0).summary(5, "Tx", "RelDeath")
    close(row[["probability", "se"]], [[0.3027523, 0.02693539]])


def test_splitting_a_state():
    split = tutorial_hazards("c2_reference").with_trans(ms.trans_mat([[2, 4], [3], [], []]))
    same_as_table(ms.probtrans(split, 0), "ebmt3/forward0_four_states")


def test_a_reversible_model():
    pt = ms.probtrans(bare_hazards(prothr(), vartype="greenwood"), 0, method="greenwood")
    same_as_table(pt, "prothr/forward0_greenwood")


def test_covariance_array():
    pt = ms.probtrans(tutorial_hazards("c2_reference"), 0, covariance=True)
    expected = reference("ebmt3/covariance_at5_c2_reference").set_index("row")
    assert pt.covariance.shape == (9, 9, 506)
    assert pt.covariance_at(5).index.tolist() == expected.index.tolist()
    close(pt.covariance_at(5), expected, atol=1e-12)


def test_summary():
    ours = ms.probtrans(tutorial_hazards("c2_reference"), 0).summary([1, 2, 5])
    wide = ours.pivot(index="time", columns="to", values=["probability", "se", "lower", "upper"])
    close(wide.reset_index(), reference("ebmt3/summary_log_c2_reference"))


def test_length_of_stay():
    stay = ms.elos(ms.probtrans(tutorial_hazards("c2_reference"), 0), 5)
    close(stay, reference("ebmt3/elos_tau5_c2_reference").iloc[:, 1:])


@pytest.mark.parametrize("direction", ["forward", "fixedhorizon"])
def test_delta_method(direction):
    expected = reference("ebmt3/delta_method")
    for (model, patient, s, t), rows in expected.groupby(["model", "patient", "s", "t"]):
        on = ("dissub2", "age2") if patient == "cml_over40" else ()
        msf = ms.msfit(tutorial_fit(int(model[1])), tutorial_patient(*on), vartype="delta")
        fixed, free = (s, t) if direction == "forward" else (t, s)
        pt = ms.probtrans(msf, fixed, direction, "delta")
        for _, row in rows.iterrows():
            ours = pt.summary(free, row["from"], row["to"])
            close(ours[["probability", "se"]].iloc[0], row[["probability", "se"]])
