"""A MkDocs hook that adds the README, the vignettes and the API reference to the site."""

import os
from pathlib import Path

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

import mstate_py as ms
from mstate_py.core.display import Result

ROOT = Path(__file__).parents[1]
SECTIONS = {
    "states": "States",
    "files": "Data",
    "prepare": "Data",
    "cox": "Cox models",
    "hazards": "Hazards and probabilities",
    "probabilities": "Hazards and probabilities",
    "curves": "Curves and tests",
    "models": "Models and prediction",
    "prediction": "Models and prediction",
    "resampling": "Resampling",
    "publish": "Saved models",
    "core": "Errors",
}


def results(parent=Result):
    """Yield the classes that results have; those for users are the ones with an example."""
    for each in parent.__subclasses__():
        yield from [each] * (">>>" in (each.__doc__ or ""))
        yield from results(each)


def path_of(each):
    """The errors give the top level as their module, for the sake of tracebacks."""
    module = "mstate_py.core.errors" if each.__module__ == "mstate_py" else each.__module__
    return f"{module}.{each.__name__}"


def reference():
    public = [getattr(ms, name) for name in ms.__all__ if name != "datasets"]
    public += [ms.datasets.load, ms.datasets.names]
    sections = {title: [] for title in SECTIONS.values()}
    for each in public:
        sections[SECTIONS[path_of(each).split(".")[1]]].append(each)
    sections["Other results"] = [each for each in results() if each not in public]
    lines = [
        "# Reference",
        "Names are at the top of `mstate_py`, which the examples import as `ms`; the data sets are "
        "in `ms.datasets`. The classes under *Other results* are returned, never imported.",
    ]
    for title, members in sections.items():
        lines += [f"## {title}", *(f"::: {path_of(each)}" for each in members)]
    return "\n\n".join(lines)


@event_priority(50)
def on_files(files, config):
    os.environ["TQDM_DISABLE"] = "1"
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    pages = {"index.md": readme.replace("](data/README", "](data"), "reference.md": reference()}
    pages["data.md"] = (ROOT / "data" / "README.md").read_text(encoding="utf-8")
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    for path in sorted(ROOT.glob("vignettes/*.py")):
        name = f"vignettes/{path.name}"
        files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown, **_):
    """In the site, the vignettes lie beside the manual's pages."""
    return markdown.replace("](../vignettes/", "](vignettes/")
