"""Sphinx's settings for ``make docs``, which builds the manual into site/ without a network.

The pages are plain Markdown, whose links also work where the repository is browsed.
"""

import inspect
import os
import re
import sys
import warnings
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import pending_xref

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "docs" / "theme")]
# One of the studies starts the experiments in a process of their own.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.getenv("PYTHONPATH")]))

import gpuvarsel  # noqa: E402

project, release = "gpuvarsel", gpuvarsel.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns, templates_path = ["theme"], ["theme"]
myst_heading_anchors, myst_enable_extensions = 4, ["html_image"]
smartquotes_action = "D"  # Dashes only.

html_theme, html_title = "furo", "gpuvarsel"
html_static_path, html_css_files = ["theme/manual.css"], ["manual.css"]
# A browser does not let a page that was opened as a file fetch the excerpts for its search.
html_show_search_summary = html_show_copyright = html_copy_source = False

autodoc_typehints = "none"
napoleon_use_ivar, napoleon_use_param, napoleon_use_rtype = False, False, False
napoleon_custom_sections = [("Attributes", "params_style")]

# A study's warnings are part of its printed results, where a path would only distract.
warnings.formatwarning = lambda message, kind, *_, **__: f"{kind.__name__}: {message}\n"
sphinx_gallery_conf = {
    "examples_dirs": str(ROOT / "examples"),
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "figures.order",
    "image_scrapers": ("figures.scrape",),
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 600,
    "show_signature": False,
}

#: The pages that start with a file of the repository's root.
FROM_ROOT = {"index": "README.md", "contributing": "CONTRIBUTING.md", "changelog": "CHANGELOG.md"}
#: Names that can mean nothing else, and so link to their reference wherever they are code.
LINKED = {name for name in gpuvarsel.__all__ if "_" in name or name[0].isupper()}
NO_LINKS = nodes.title | nodes.reference | pending_xref


def read_page(app, name, source):
    """Bring in a file of the root, and turn links out of docs/ into links to the site's pages."""
    text = source[0]
    if name in FROM_ROOT:
        own = (ROOT / FROM_ROOT[name]).read_text(encoding="utf-8")
        own = re.sub(r'(\]\(|src=")(?!\w+:|#)', r"\1../", own).replace("../docs/", "")
        text = f"{own}\n{text}"
    for page, file in FROM_ROOT.items():
        text = text.replace(f"](../{file}", f"]({page}.md")
    # These become downloads. The pages are read from their copies in build/docs.
    text = re.sub(r"\]\(\.\./(LICENSE|CITATION\.cff)\)", r"](../../\1)", text)
    text = text.replace("](../examples/README.rst", "](gallery/index.rst")
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py", r"](gallery/\1.rst", text)


def link_names(app, tree):
    for code in list(tree.findall(nodes.literal)):
        name, parent = code.astext(), code.parent
        is_taken = any(isinstance(each, NO_LINKS) for each in (parent, parent.parent))
        if name in LINKED and not is_taken:
            link = pending_xref(refdomain="py", reftype="obj", reftarget=f"gpuvarsel.{name}")
            parent.replace(code, link)
            link += code


def skip_member(app, what, name, member, is_skipped, options):
    """Show only this package's methods. A class's docstring describes its attributes."""
    is_ours = inspect.isfunction(member) and member.__module__.startswith("gpuvarsel")
    return True if what == "class" and not is_ours else None


def setup(app):
    app.connect("autodoc-skip-member", skip_member)
    app.connect("source-read", read_page)
    app.connect("doctree-read", link_names, priority=400)
