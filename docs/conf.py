"""The settings with which Sphinx builds the manual and the reference. Run `make docs`."""

from docutils import nodes
from latex2mathml.converter import convert

import qvimodels

project = "qvimodels"
release = qvimodels.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # The docstrings give shapes and units, which say more.
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
napoleon_attr_annotations = False

html_theme = "furo"
html_title = "qvimodels"
html_show_copyright = False
html_math_renderer = "mathml"


def _write_inline_math(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _write_displayed_math(writer, node):
    formula = convert(node.astext(), display="block")
    writer.body.append(f'<div style="overflow-x: auto; padding: 0.6em 0">{formula}</div>')
    raise nodes.SkipNode


def _skip_fields_without_text(app, what, name, member, skip, options):
    """A named tuple's field is otherwise listed as "Alias for field number 3"."""
    return skip or str(member.__doc__).startswith("Alias for field")


def setup(app):
    # Browsers draw MathML themselves, so the formulas need no script and no network.
    app.add_html_math_renderer("mathml", (_write_inline_math, None), (_write_displayed_math, None))
    app.connect("autodoc-skip-member", _skip_fields_without_text)
