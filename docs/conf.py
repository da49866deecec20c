"""Sphinx settings."""

import os

import p15models

project = "p15models"
author = "The p15models developers"
copyright = "2026, the p15models developers"
release = p15models.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "myst_nb"]
exclude_patterns = ["_build", "asymptotics.rst", "**.ipynb_checkpoints"]
default_role = "py:obj"
html_theme = "furo"
html_title = "p15models"
html_static_path = ["_static"]
html_css_files = ["tables.css"]

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

# The notebooks are stored without output. Every build runs them, and fails if they do.
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_execution_in_temp = True
nb_output_stderr = "warn"
myst_enable_extensions = ["dollarmath"]
os.environ["P15MODELS_PROGRESS"] = "0"
