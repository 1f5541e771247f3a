"""Sphinx's settings. The site is built from the repository's root, so links work in both."""

import re
from pathlib import Path

import evalframe
import evalframe.doa

project = "evalframe"
release = evalframe.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "datasets/README.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme = "furo"
html_title = "evalframe"
html_show_copyright = False


def _add_generated_parts(app, name, source):
    if name == root_doc:  # the README's table of pages is the table of contents
        pages = re.findall(r"\]\(([\w/-]+)\.md\)", source[0].partition("\n## Manual")[2])
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(dict.fromkeys(pages)) + "\n```\n"
    if name == "docs/api":
        lines = [f".. autofunction:: evalframe.doa.{each}\n" for each in dir(evalframe.doa)]
        source[0] += "\n```{eval-rst}\n" + "\n".join(lines) + "```\n"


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
