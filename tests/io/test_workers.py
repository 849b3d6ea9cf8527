"""The programs that run in a child process."""

import ast

from stops.io.meshes.child import WORKERS


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_workers_start_without_the_library():
    packages = {name.split(".")[0] for path in WORKERS.rglob("*.py") for name in imported_by(path)}
    assert {"gmsh", "meshio"} <= packages and "stops" not in packages
