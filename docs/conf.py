from sphinx_gallery.sorting import ExplicitOrder

import stops

project = "stops"
release = stops.__version__
copyright = "2026, the stops developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build"]
html_theme = "furo"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"

# The gallery's folders and their examples, in the order shown. The build fails on one not listed.
GROUPS = {
    "heat": [
        "heated_tube",
        "ground_temperature",
        "quenched_shaft",
        "freezing_front",
        "eddy_currents",
        "weld_pool",
        "step_heat_sink",
        "power_module",
        "vacuum_furnace",
        "meshed_apart",
        "populated_board",
    ],
    "coupled": [
        "fuse",
        "hot_plate",
        "hydrating_concrete",
        "cold_plate",
        "cell_in_a_box",
        "thermal_stress",
    ],
    "operators": [
        "scikit_fem",
        "poisson_multigrid",
        "whole_method",
        "parareal",
        "paradiag",
        "kkt_system",
        "allen_cahn",
    ],
    "inverse_problems": ["thermocouples", "initial_value", "sparse_sources", "buried_defect"],
    "paper": ["table_1", "table_2", "table_3", "table_4"],
}
scripts = ["quickstart.py"] + [f"{name}.py" for names in GROUPS.values() for name in names]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "capture_repr": (),
    "download_all_examples": False,
    "subsection_order": [f"../examples/{group}" for group in GROUPS],
    "within_subsection_order": ExplicitOrder(scripts),
}

try:
    import gmsh  # noqa: F401
except (ImportError, OSError):  # it needs OpenGL's libraries, even without a display
    sphinx_gallery_conf["filename_pattern"] = r"(?<!step_heat_sink)\.py"
