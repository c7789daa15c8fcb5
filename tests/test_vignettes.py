import runpy

import pytest

from tests.support import ROOT

PRINTS = {
    "ebmt_tutorial": [
        "0.302752  0.026935",
        "aalen: P(Tx at 2 years -> RelDeath at 5) = 0.1020, se 0.0395",
    ],
    "mgus_and_prothrombin": ["Log-rank test: 9.665 on 1 df", "Broken rules: 0"],
}


@pytest.mark.parametrize("path", sorted((ROOT / "vignettes").glob("*.py")), ids=lambda p: p.stem)
def test_the_vignette_prints_its_tables_and_saves_its_figures(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path))
    printed = capsys.readouterr().out
    for expected in PRINTS[path.stem]:
        assert expected in printed
    assert len(list(tmp_path.glob("figures/*.png"))) >= path.read_text().count(".savefig(") > 0
