"""What holds for the package as a whole: its names, its import and its compiled kernels."""

import inspect
import os
import shutil
import subprocess
import sys

import pytest

import mstate_py as ms
from tests.support import ROOT

PUBLIC = """
    anova as_msdata calculator check cif_regression cox_zph CoxFit coxme coxph cross_validate
    crprep crr cuminc cut_lm datasets elos events expand_covs finegray FineGrayFit from_stays
    gray_test implied_reduction_factor landmark_model LandmarkModel lmaj load logrank_test
    markov_test msboot MsCox mscox MsData MsFit msfit msfit_relsurv MsPanel mspanel MsParam
    msparam msprep mssample MstateError MstateWarning PaperTable paths pepe_mori_test pool
    Prediction ProbTrans probtrans pseudo pseudo_regression pyears RateTable ratetable read_data
    redrank reduction_factor RelativeHazards save SurvFit survfit survsplit table tmerge
    to_stays trans2Q trans_comprisk trans_illdeath trans_mat TransitionMatrix validate
    Validation xsect
"""


def python(script, **options):
    return subprocess.check_output([sys.executable, "-c", script], text=True, **options).split()


def test_the_public_names_are_those_promised():
    assert sorted(ms.__all__) == sorted(PUBLIC.split())
    assert {name for name in dir(ms) if not name.startswith("_")} == set(PUBLIC.split())


@pytest.mark.parametrize("name", ms.__all__)
def test_every_public_name_has_an_example_and_every_method_a_docstring(name):
    found = getattr(ms, name)
    for each in [getattr(found, n) for n in found.__all__] if inspect.ismodule(found) else [found]:
        assert ">>>" in each.__doc__
    if inspect.isclass(found):
        methods = inspect.getmembers(
            found, lambda m: inspect.isfunction(m) or isinstance(m, property)
        )
        assert not [n for n, m in methods if n in vars(found) and n[0] != "_" and not m.__doc__]


def test_heavy_libraries_load_only_when_used():
    script = """
import sys, mstate_py as ms
print(sum(name in sys.modules for name in ("numba", "pandas")))
from mstate_py import *
print(sum(name in sys.modules for name in ("matplotlib", "dask", "lifelines", "pyreadstat")))
"""
    assert python(script, cwd=ROOT) == ["0", "0"]


@pytest.mark.skipif(sys.platform == "win32", reason="the fallback folder needs POSIX permissions")
@pytest.mark.slow
@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_compiles_once(tmp_path, has_home):
    site, temporary = tmp_path / "site", tmp_path / "tmp"
    shutil.copytree(ROOT / "mstate_py", site / "mstate_py", ignore=lambda *_: ["__pycache__"])
    temporary.mkdir()
    # A file in a folder's place stops even the superuser from writing there.
    for module in site.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    if not has_home:
        (tmp_path / "home").touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    script = """
from numba.core import event
import numpy as np
from mstate_py.cox.sums import interval_sums
with event.install_recorder("numba:compile") as compiled:
    interval_sums(np.ones(5), np.zeros(3, dtype=np.int32), np.ones(3, dtype=np.int32))
print(len(compiled.buffer) > 0)
"""
    runs = [
        python(
            script,
            cwd=site,
            env=environment | {"TMPDIR": str(temporary), "MSTATE_COMPILE": "always"},
        )
        for _ in "12"
    ]
    assert runs == [["True"], ["False"]]
    assert not list(site.rglob("*.nbi"))
