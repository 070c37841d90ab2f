"""Sphinx settings. Build the manual with `nox -s docs`."""

import fms

project = "fms"
author = copyright = "The fms authors"
release = fms.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "gallery", "paper-results/*.md"]  # other pages are made of those
default_role = "literal"
html_theme = "furo"

myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give shapes, which say more
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # parameters that share a description keep one entry
napoleon_use_rtype = False
strip_signature_backslash = True  # or `labels_` is read as a link, and shown as `labels`

sphinx_gallery_conf = {
    "examples_dirs": "gallery",
    "gallery_dirs": "examples",
    "filename_pattern": r"\d_",
    "ignore_pattern": "colony",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 10**6,
    "show_signature": False,
}
