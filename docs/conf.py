"""Sphinx's settings. `make docs` builds the site, and runs the gallery."""

import inspect

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import hadamard

project, release = "hadamard", hadamard.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autosummary", "sphinx_gallery.gen_gallery"]
templates_path, exclude_patterns = ["_templates"], ["_templates"]
default_role = "py:obj"
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_member_order = "none", "bysource"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}
html_theme, html_title = "pydata_sphinx_theme", "hadamard"
html_theme_options = {"header_links_before_dropdown": 6}
html_sidebars = {"api/*": []}  # which leaves room for the examples' long lines
html_show_copyright = html_show_sourcelink = False
html_math_renderer = "mathml"
html_static_path, html_css_files = ["_static"], ["site.css"]
smartquotes = False  # quoted words are values to type


def _write_mathml(writer, node):
    """Browsers draw MathML themselves, so the site loads nothing from elsewhere."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def _signature(app, what, name, member, options, signature, returned):
    """Only the library makes its results, so their constructors are not shown."""
    is_result = what == "class" and "Parameters" not in inspect.getdoc(member)
    return ("", None) if is_result else None


def _is_skipped(app, what, name, member, skip, options):
    return True if name.startswith("set_") or name in ("matmat", "rmatmat") else None


def setup(app):
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-skip-member", _is_skipped)
