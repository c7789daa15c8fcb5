"""The README and the manual: their code runs, and their links lead somewhere."""

import doctest
import re

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MSTATE_EXPORTS = """
    Cuminc ELOS LMAJ MarkovTest absorbing crprep cutLMms etm2msdata events expand.covs haz_function
    is.circular modify_transMat msboot msboot.relsurv msboot.relsurv.boot msdata2etm msfit
    msfit.relsurv msfit_subjects msfit_subjects_to_msfit msprep mssample optimal_weights_matrix
    optimal_weights_multiple paths probtrans probtrans_subjects redrank to.trans2 tra2trans
    trans.comprisk trans.illdeath trans2Q trans2tra transMat varHaz.fixed vis.mirror.pt
    vis.multiple.pt xsect
"""


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.stem)
def test_every_block_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            assert not runner.run(test, clear_globs=False).failed
            names = test.globs
        else:
            # These two install the package, so it is .ci/run that runs them.
            assert (page.name, language) == ("README.md", "sh")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_the_porting_guide_names_all_that_mstate_exports():
    guide = (ROOT / "docs" / "coming-from-r.md").read_text(encoding="utf-8")
    assert not [name for name in MSTATE_EXPORTS.split() if f"`{name}`" not in guide]
