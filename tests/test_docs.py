"""The README and the manual: their code runs, their links lead somewhere, and nothing is missed."""

import doctest
import inspect
import re

import pytest

import mstate_py as ms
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


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", text(page), re.M | re.S)


def links(page):
    return re.findall(r'(?:\]\(|src=")([^)":]+)[)"]', text(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.M)
    return [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.slow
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
def test_links_lead_to_files_and_headings(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page_and_vignette():
    listed = re.findall(r"^\|.*?\| \[.*?\]\((.*?)\)", text("README.md"), re.M)
    assert {*PAGES[1:], *ROOT.glob("vignettes/*.py")} <= {ROOT / path for path in listed}


def test_a_question_leads_to_every_function():
    functions = {name for name in ms.__all__ if inspect.isfunction(getattr(ms, name))}
    named = set(re.findall(r"`(\w+)", text("docs/which-function.md")))
    assert functions - named == {"trans2Q"}  # It serves only ports from R.


def test_all_that_mstate_exports_has_a_counterpart():
    table = text("docs/coming-from-r.md").split("## mstate\n")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (.*?) \| (.*) \|$", table, re.M)
    known = {*ms.__all__, *dir(ms.trans_illdeath()), *dir(ms.RelativeHazards), *dir(ms.ProbTrans)}
    for name in MSTATE_EXPORTS.split():
        in_r, here = next(row for row in rows if f"`{name}`" in row[0])
        if here.startswith("the same names"):
            assert name in ms.__all__
        else:
            called = re.match(r"`(?:(?:tmat|pt|split)\.)?(\w+)", here.replace("model.", "mscox."))
            assert called and called[1] in known, in_r
