"""A table as LaTeX, with booktabs' rules."""

import re
import unicodedata

from .sheet import WIDEST_STUB, Sheet

_MOST_ROWS_IN_A_FLOAT = 40

_TEMPLATE = r"""
<% macro head(panel) %>
\toprule
<% if panel.has_spanners %>
<% for spanner, own in panel.spans %> & \multicolumn{<<own|length>>}{c}{<<spanner|tex>>}
<%- endfor %> \\
<% for spanner, own in panel.spans if spanner %>
\cmidrule(lr){<<own.start + 2>>-<<own.stop + 1>>}
<% endfor %>
<% endif %>
<<panel.stub|tex>><% for heading in panel.headings %> & <<heading.text|tex>><% endfor %> \\
\midrule
<%- endmacro %>
<% macro body(panel) %>
<% for row in panel.rows %>
<<wrap>><<"\\quad " if row.is_inside>><<row.label|tex>>
<%- for text in row.cells %> & <<text|tex>><% endfor %> \\<<"*" if is_long and row.opens>>
<% endfor %>
<% endmacro %>
% Needs \usepackage{booktabs,<<"longtable" if is_long else "graphicx">>}
<<"\\begingroup" if is_long else "\\begin{table}[htbp]\n\\centering">>
<% if sheet.title and not is_long %>
\caption{<<sheet.title|tex>>}
\smallskip
<% endif %>
\footnotesize\setlength{\tabcolsep}{4pt}
<% for panel in panels %>
<% if is_long %>
<% if not loop.first %>
\addtocounter{table}{-1}
<% endif %>
\begin{longtable}{<<stub>><<"c" * panel.headings|length>>}
<% if panel.title %>
\caption{<<panel.title|tex>>} \\
<<head(panel)>>
\endfirsthead
<% endif %>
<<head(panel)>>
\endhead
\bottomrule
\endfoot
<<body(panel)>>\end{longtable}
<% else %>
\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%
\begin{tabular}{<<stub>><<"c" * panel.headings|length>>}
<<head(panel)>>
<<body(panel)>>\bottomrule
\end{tabular}}
\par\medskip
<% endif %>
<% endfor %>
<% if sheet.notes %>
\noindent\parbox{\linewidth}{<<sheet.notes|join(" ")|tex>>}\par
<% endif %>
<<"\\endgroup" if is_long else "\\end{table}">>
"""

_SYMBOLS = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    # At the start of a row, the line break before it would take these for its own arguments.
    **{c: f"{{{c}}}" for c in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "–": "--",
    "’": "'",
    "†": r"\dag{}",
    "−": "$-$",
    "→": r"$\rightarrow$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "≈": r"$\approx$",
    "×": r"$\times$",
    "∞": r"$\infty$",
    **{c: f"$^{{{n}}}$" for n, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{c: f"$_{{{n}}}$" for n, c in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    "⁺": "$^{+}$",
    "⁻": "$^{-}$",
}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _SYMBOLS[_letter] = f"$\\{_name.lower() if _letter.islower() else _name.capitalize()}$"


def escaped(text: str) -> str:
    """Write text so that LaTeX prints it as it is, and joins no two characters into a third."""
    pieces = re.split(r"(?<=[-–',])(?=[-–',])", text)
    return "{}".join(piece.translate(str.maketrans(_SYMBOLS)) for piece in pieces)


def as_latex(sheet: Sheet) -> str:
    """Return a float, or tables that run over pages if it would not fit on one."""
    from jinja2 import Environment

    environment = Environment("<%", "%>", "<<", ">>", "<#", "#>", trim_blocks=True)
    environment.filters["tex"] = escaped
    panels, wraps = sheet.panels(), sheet.stub_width > WIDEST_STUB
    text = environment.from_string(_TEMPLATE).render(
        sheet=sheet,
        panels=panels,
        is_long=len(panels) * (len(sheet.rows) + 3) > _MOST_ROWS_IN_A_FLOAT,
        stub="p{16em}" if wraps else "l",
        wrap=r"\rightskip0pt plus1fil\hangindent2em " if wraps else "",
    )
    return text.strip() + "\n"
