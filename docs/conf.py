"""The manual as a site. From the project's root: sphinx-build -W -c docs . build/site"""

import ifsens

project = "ifsens"
author = "The ifsens developers"
copyright = author
release = ifsens.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "docs/index"
include_patterns = [
    "docs/*.md",
    "vignettes/*.md",
    "CONTRIBUTING.md",
    "tests/r/README.md",
    "vignettes/published/README.md",
]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give each type in words

html_theme = "furo"
html_title = f"ifsens {release}"
