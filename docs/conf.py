"""Sphinx's settings. `make docs` builds the manual in build/manual."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

from massmap import __version__

project = "massmap"
release = __version__
html_title = f"massmap {release}"
html_theme = "furo"
html_show_copyright = False

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "building"]
default_role = "literal"
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
