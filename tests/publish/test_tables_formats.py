"""Each format holds the table's cells, and users' text stays text."""

import re
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mstate_py as ms
from mstate_py.publish.tables.latex import escaped
from mstate_py.publish.tables.sheet import Grid, Heading

AWKWARD = ["<b>", "a_b & 50% #1 {x} $ ~ ^ \\", "<=20", ">40", "*x*", "=1+1", "Ærø β", "[1,2)"]


@pytest.fixture(scope="module")
def awkward():
    data = ms.datasets.load("mgus2")[:200]
    levels = pd.Categorical.from_codes(np.arange(200) % len(AWKWARD), AWKWARD)
    fit = ms.coxph("Surv(futime, death) ~ x", data.assign(x=levels))
    return ms.table(fit, labels={"x": "<i>x</i>"}, title="</table>{{ 1 + 1 }}")


def everywhere(text, columns=1):
    """Make a table with one text in every place that a user's text can reach."""
    grid = Grid()
    for j in range(columns):
        grid.put(text, text, Heading(f"{text}{j}", text), "1.00 (0.50–2.00)")
        grid.put(text, text, Heading(f"{text}{j}", "p"), "0.50")
    return ms.PaperTable(grid.sheet(text, text, [text]))


def test_html_holds_the_text(awkward, tmp_path):
    html = awkward.to_html(tmp_path / "t.html")
    assert html == awkward._repr_html_() == (tmp_path / "t.html").read_text("ascii")
    page = ElementTree.fromstring(html)
    assert page.findtext(".//caption") == "</table>{{ 1 + 1 }}"
    rows = [[cell.text or "" for cell in row] for row in page.find(".//tbody")]
    assert [row[0] for row in rows[2:]] == ["<i>x</i>", *AWKWARD]
    assert [row[1:] for row in rows] == awkward.to_frame().iloc[:, 2:].to_numpy().tolist()


def test_word_holds_the_text(awkward, tmp_path):
    docx = pytest.importorskip("docx")
    awkward.to_docx(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows][1:]
    assert document.paragraphs[0].text == awkward.title
    assert [row[0] for row in rows[2:]] == ["<i>x</i>", *AWKWARD]
    assert [row[1:] for row in rows] == awkward.to_frame().iloc[:, 2:].to_numpy().tolist()
    everywhere("a\x00\x0bb", 5).to_docx(tmp_path / "t.docx")
    panels = docx.Document(tmp_path / "t.docx").tables
    assert [panel.cell(0, 1).text for panel in panels] == ["a  b0", "a  b4"]


def test_latex_holds_the_text(awkward):
    latex = awkward.to_latex()
    assert r"\quad \textless{}b\textgreater{} & 1 (reference) &  \\" in latex
    tilde = r"\textasciitilde{} \textasciicircum{} \textbackslash{}"
    assert rf"a\_b \& 50\% \#1 \{{x\}} \$ {tilde} &" in latex
    assert r"{*}x{*}" in latex and r"{[}1,2)" in latex and r"Ærø $\beta$" in latex
    assert escaped("a--b ≤ Λ") == r"a-{}-b $\leq$ $\Lambda$"


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.text(st.sampled_from("<>&\"'\\{}%$#_^~[*\n\x00é") | st.characters(), min_size=1))
def test_no_text_changes_the_structure(text):
    made, tame = everywhere(text), everywhere("x" * len(text))

    def tags(table):
        return [node.tag for node in ElementTree.fromstring(table.to_html()).iter()]

    assert tags(made) == tags(tame)
    lines = re.sub(r"\\[&%{}]", "", made.to_latex()).splitlines()[1:]
    lines = [line for line in lines if not line.startswith((r"\resizebox", r"\end{tabular}"))]
    assert all("%" not in line and line.count("{") == line.count("}") for line in lines)
    assert all(line.count("&") <= 2 for line in lines)


def test_a_wide_table_is_cut_between_transitions_and_a_long_one_runs_over_pages():
    wide = everywhere("x", 12)
    assert wide.to_latex().count(r"\begin{tabular}") == 3
    assert max(map(len, repr(wide).splitlines())) <= 108
    assert repr(wide).count("1.00 (0.50–2.00)") == 12
    assert r"\begin{longtable}" in everywhere("x", 40).to_latex()


def test_a_missing_extra_or_folder_is_named(awkward, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ms.MstateError, match=r"python-docx.*\[tables\]"):
        awkward.to_docx(tmp_path / "t.docx")
    with pytest.raises(ms.MstateError, match="Cannot write"):
        awkward.to_latex(tmp_path / "nowhere" / "t.tex")
