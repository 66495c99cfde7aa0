"""Sphinx settings for `make docs`, whose source folder is the repository's root."""

import sys
from pathlib import Path

import aircomp

sys.path.insert(0, str(Path(__file__).parent))

project = "aircomp"
release = aircomp.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx_click",
    "sphinx_copybutton",
    "repository_pages",
]

root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/site/*.rst", "firmware_scripts/*.md"]
exclude_patterns = [".*", "aircomp", "build", "tests"]

myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
smartquotes = False  # it would turn --flag into a dash

default_role = "code"
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
add_module_names = False
python_use_unqualified_type_names = True
maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"aircomp {release}"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"
