"""Sphinx's settings. `python -m tools.manual` draws the pictures, and builds the site with them."""

import lambertprice

project = "lambertprice"
release = lambertprice.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "tools.manual.generated"]

myst_enable_extensions = ["deflist"]
myst_heading_anchors = 3
smartquotes = False  # or a flag's two dashes become one

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
add_module_names = False
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path, html_css_files = ["style"], ["manual.css"]
html_show_copyright = False


def setup(app):
    from pygments.lexers.special import TextLexer

    app.add_lexer("output", TextLexer)
