import stops

project = "stops"
release = stops.__version__
copyright = "2026, the stops developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build"]
html_theme = "furo"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
autodoc_member_order = "bysource"
autodoc_typehints = "none"
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "capture_repr": (),
    "download_all_examples": False,
    "within_subsection_order": "FileNameSortKey",
}

try:
    import gmsh  # noqa: F401
except (ImportError, OSError):  # it needs OpenGL's libraries, even without a display
    sphinx_gallery_conf["filename_pattern"] = r"(?<!step_heat_sink)\.py"
