"""Sphinx settings."""

import skcopula

project = "skcopula"
release = skcopula.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autosummary_ignore_module_all = False
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]  # keeps their trailing underscores
napoleon_use_rtype = False
suppress_warnings = ["ref.ref"]  # inherited docstrings point into scikit-learn's own manual
html_theme = "furo"
html_title = f"skcopula {release}"
html_show_copyright = False
