"""The site's settings. `make docs` builds it, and any warning fails the build."""

import sys
from pathlib import Path

import filterbench

sys.path.insert(0, str(Path(__file__).with_name("_site")))

project = html_title = "filterbench"
release = filterbench.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx_argparse_cli",
    # Ours, in _site/.
    "navigation",
    "public_names",
    "settings_tables",
]
exclude_patterns = ["_site"]

# The guides use no syntax that a code host lacks, and a heading has the same anchor on both.
myst_heading_anchors = 4
smartquotes = False  # It would turn the hyphens of --flag into a dash.
highlight_language = "text"

# In a docstring, `name` is code, and a link too if the reference describes that name.
default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_default_options = {"undoc-members": True}  # So that `public_names` sees and reports them.
# Types are shown for attributes only. An argument's text gives its shape, which says more.
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_theme_options = {
    "navbar_center": [],
    "secondary_sidebar_items": ["page-toc"],
    "show_toc_level": 2,
    "footer_start": [],
    "footer_end": [],
}
templates_path = ["_site"]
html_sidebars = {"**": ["contents.html"]}
html_static_path = ["_site/site.css"]
html_css_files = ["site.css"]
html_copy_source = False
