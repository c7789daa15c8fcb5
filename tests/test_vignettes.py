import runpy

import pytest

from tests.support import ROOT, at_times, close, table

pytestmark = pytest.mark.slow

PRINTS = {
    "centres_and_relative_survival": [
        "hospital.1     gaussian      51     0.244  0.115  0.472",
        "120.0  Death.e        0.205",
    ],
    "aids_and_si": ["ccr5WM -1.2358 0.3071", "ccr5WM -1.0043 0.2950", "AIDS     13.150"],
    "dynamic_prediction": ["Likelihood ratio test: 135.3 on 19 df", "delta method 0.018\nTrue"],
    "ebmt_tutorial": [
        "0.302752  0.026935",
        "aalen: P(Tx at 2 years -> RelDeath at 5) = 0.1020, se 0.0395",
    ],
    "mgus_and_prothrombin": ["Log-rank test: 9.665 on 1 df", "Broken rules: 0"],
    "reduction_factor": ["0.476           1.138    0.002", "0.287           0.619   -0.012"],
    "validation_and_landmarking": [
        "log(pgr + 1):LM.1  0.046  0.010",
        "oe_ratio      0.89   0.81   0.98",
    ],
    "visits_and_extrapolation": [
        "low  mid    0.1797 0.0186",
        "mid     2.51  0.19   2.17   2.90      3.79",
        "alive           12.0   10.5   13.5",
    ],
    "six_states": ["Tx      0 785 907      0  95   160      332           2279"],
}
# What R's mstate gives from Tx at five years: without covariates, and for patient A.
SIX_STATES = table(
    "bare,bare_se,patient,patient_se / 0.145586557,0.00748666821,0.209777241,0.0317092686 / "
    "0.179019041,0.00814736804,0.209763541,0.0334253457 / "
    "0.0994707811,0.00630884436,0.0381895999,0.0134767522 / "
    "0.185473019,0.00826003404,0.230169516,0.0322783973 / "
    "0.163992596,0.0079717183,0.206640965,0.0340191708 / "
    "0.226458005,0.00890970734,0.105459137,0.0163534544"
)


@pytest.mark.parametrize("path", sorted((ROOT / "vignettes").glob("*.py")), ids=lambda p: p.stem)
def test_the_vignette_prints_its_tables_and_saves_its_figures(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(path))
    printed = capsys.readouterr().out
    for expected in PRINTS[path.stem]:
        assert expected in printed
    assert (
        len(list(tmp_path.glob("figures/*.png"))) >= path.read_text("utf-8").count(".savefig(") > 0
    )
    if path.stem == "six_states":
        found = [at_times(names[name][1], [5]).iloc[0, 1:] for name in ("pt0", "pt")]
        close(found, SIX_STATES.to_numpy().T.reshape(2, 12))
