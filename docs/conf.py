"""Sphinx's settings. The site is built from the repository's root, so links work in both."""

import inspect
import os
import re
from importlib import import_module
from pathlib import Path

import evalframe
import evalframe.doa
from evalframe.recordings import Settings, open_dataset

project = "evalframe"
release = evalframe.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/api/*", "docs/gallery/*", "datasets/README.md"]
source_suffix = {".md": "markdown", ".rst": "restructuredtext"}
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "sphinx-mathjax-offline",
]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme = "furo"
html_title = "evalframe"
html_show_copyright = False


def _pages_without_data():
    """The gallery's scripts whose public dataset cannot be had. They are shown, but not run."""
    for script, dataset in {"7_real_array": "usrp", "8_talkers": "respeaker"}.items():
        try:
            open_dataset(dataset, Settings())
        except ValueError as error:
            if "EVALFRAME_TEST_DATA" in os.environ:
                raise
            print(f"{script} is not run: {error}")
            yield script


sphinx_gallery_conf = {
    "examples_dirs": "gallery",
    "gallery_dirs": "docs/gallery",
    "filename_pattern": "".join(f"^(?!.*{script})" for script in _pages_without_data()) + ".",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
    "show_signature": False,
    "capture_repr": (),
    "image_srcset": ["2x"],
}

PUBLIC_MODULES = (
    "evalframe",
    "evalframe.analysis",
    "evalframe.doa",
    "evalframe.testing",
    "evalframe.trials",
)
# A public name goes to the page of the first of these that begins the name of its own module.
API_PAGES = {
    "evalframe.doa._estimators": "estimators",
    ("evalframe.model", "evalframe.doa", "evalframe.readers"): "directions",
    "evalframe.analysis": "analysis",
    "evalframe.lowrank": "lowrank",
    "evalframe": "experiments",
}


def _table_of_contents(pages, caption=None):
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return "\n```{toctree}\n" + options + "\n".join(pages) + "\n```\n"


def _linked_pages(text):
    return re.findall(r"\]\(([\w/-]+)\.(?:md|rst)\)", text)


def _api_entries(page):
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            member = getattr(module, name)
            if not callable(member):
                continue
            home = "evalframe.doa._estimators" if module is evalframe.doa else member.__module__
            if page == next(v for start, v in API_PAGES.items() if home.startswith(start)):
                if inspect.isclass(member):
                    yield f".. autoclass:: {module.__name__}.{name}\n   :members:\n"
                else:
                    yield f".. autofunction:: {module.__name__}.{name}\n"


def _add_generated_parts(app, name, source):
    source[0] = source[0].replace("gallery/README.rst", "docs/gallery/index.rst")
    if name == root_doc:  # each row of the README's table of pages is a group of the sidebar
        manual = source[0].partition("\n## Manual")[2]
        for group, links in re.findall(r"^\| (.+?) \| (\[.+) \|$", manual, re.MULTILINE):
            source[0] += _table_of_contents(_linked_pages(links), group)
    elif name == "docs/api":
        source[0] += _table_of_contents(_linked_pages(source[0]))
    elif name.startswith("docs/api/"):
        source[0] += "\n```{eval-rst}\n" + "\n".join(_api_entries(Path(name).name)) + "```\n"


def _escape_bars(app, what, name, member, options, lines):
    """In a docstring's prose, |x| is a modulus and not a substitution."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line)


def _add_index(app, error):
    redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">'
    Path(app.outdir, "index.html").write_text(redirect)


def setup(app):
    app.connect("source-read", _add_generated_parts)
    app.connect("autodoc-process-docstring", _escape_bars)
    app.connect("build-finished", _add_index)
