"""Sphinx settings. `make docs` builds the site and executes the vignettes."""

import shutil
from pathlib import Path

import facrerand

project = "facrerand"
release = facrerand.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["conf.py", "readme_figure.py"]
default_role = "literal"
html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
autodoc_member_order = "bysource"
napoleon_custom_sections = [
    (name, "params_style") for name in ("Factors and units", "Balance", "Groups of units", "Fewer or extra runs")
]
autodoc_typehints = "none"
# Formulas are plain Unicode, not TeX, so that the site needs no network.
myst_heading_anchors = 3
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_output_stderr = "remove"

# Sphinx reads only what lies under this folder.
here = Path(__file__).parent
shutil.rmtree(here / "vignettes", ignore_errors=True)
shutil.copytree(here.parent / "vignettes", here / "vignettes", ignore=shutil.ignore_patterns(".*", "*.ipynb", "__*"))
