"""The site: ``sphinx-build -W -c docs . site/html`` in the checkout's root.

The sources are the README, the manual and the vignettes where they lie, so a link that works on a
git host works here too. The README's table of pages gives the sidebar.
"""

import inspect
import os
import re
import shutil

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import mstate_py as ms
from mstate_py.core.display import Result
from mstate_py.plots.tidy import PlottedFrame

project = html_title = "mstate-py"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "vignettes/*.py", "data/README.md"]
exclude_patterns = [".*", "site"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3

os.environ["TQDM_DISABLE"] = "1"
os.environ.pop("MPLBACKEND", None)  # Only the notebook's own backend shows figures in a page.
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "cache"
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True
nb_execution_timeout = 600
nb_output_stderr = "remove"  # Notices about compiling and progress bars.

add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "exclude-members": "inner, graph"}
strip_signature_backslash = True
# Docstrings describe types in words, which must not be taken for names to link to.
napoleon_use_param = napoleon_use_rtype = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = html_css_files = ["style.css"]
html_copy_source = html_show_copyright = smartquotes = False

SECTIONS = {
    "states": "States",
    "files": "Data",
    "prepare": "Data",
    "curves": "Curves and tests",
    "models": "Models and prediction",
    "cox": "Models and prediction",
    "prediction": "Models and prediction",
    "hazards": "Hazards and probabilities",
    "probabilities": "Hazards and probabilities",
    "validation": "Validation and resampling",
    "resampling": "Validation and resampling",
    "publish": "Publishing",
    "core": "Errors",
}


def results(parent):
    """Yield the classes that results have; those for users are the ones with an example."""
    for each in parent.__subclasses__():
        if ">>>" in (each.__doc__ or ""):
            yield each
        yield from results(each)


def entry(each, module):
    directive = f".. autofunction:: {module}.{each.__name__}"
    if inspect.isclass(each):
        # Show what a class inherits, except from these.
        foreign = [base.__name__ for base in each.__mro__ if "mstate_py" not in base.__module__]
        directive = f".. autoclass:: {module}.{each.__name__}\n"
        directive += f"   :inherited-members: {', '.join(foreign)}"
    return f"```{{eval-rst}}\n{directive}\n```"


def reference():
    public = [getattr(ms, name) for name in ms.__all__ if name != "datasets"]
    sections = {title: [] for title in SECTIONS.values()}
    for each in sorted(public, key=inspect.isclass):
        # The errors give the top level as their module, for the sake of tracebacks.
        folder = "core" if each.__module__ == "mstate_py" else each.__module__.split(".")[1]
        sections[SECTIONS[folder]].append(entry(each, "mstate_py"))
    for each in (ms.datasets.load, ms.datasets.names):
        sections["Data"].append(entry(each, each.__module__))
    classes = dict.fromkeys([*results(Result), *results(PlottedFrame)])
    others = [each for each in classes if each not in public]
    sections["Other results"] = [entry(each, each.__module__) for each in others]
    return [text for title, entries in sections.items() for text in (f"## {title}", *entries)]


def sidebar(readme):
    """Make a list of pages from each part of the README's table, which a bold word starts."""
    for title, rows in re.findall(r"^\| \*\*(.+?)\*\*(.*\n(?:\| \|.*\n)*)", readme, re.M):
        pages = "\n".join(re.findall(r"\]\((.+?)\.(?:md|py)\)", rows))
        yield f"```{{toctree}}\n:hidden:\n:caption: {title}\n{pages}\n```"


def complete_page(app, name, source):
    if name == root_doc:
        source[0] = "\n\n".join([source[0], *sidebar(source[0])])
    elif name == "docs/reference":
        source[0] = "\n\n".join([source[0], *reference()])


def keep_colon(app, what, name, obj, options, lines):
    """Napoleon takes the words before a property's first colon for its type; give it none."""
    if what in ("property", "attribute") and lines:
        lines[0] = f": {lines[0]}"


def write_mathml(translator, node):
    """Browsers draw MathML themselves, so a formula needs no script and no network."""
    translator.body.append(tex2mathml(node.astext(), isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def add_index(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", keep_colon, priority=400)
    app.connect("build-finished", add_index)
