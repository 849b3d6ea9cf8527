"""Lagrange elements on meshes of simplices or boxes, straight or curved.

From the bottom up: an ``Element`` has the polynomials on a reference cell, and a ``Grid`` maps that
to each cell. A ``Level`` is a grid that knows the user's cells and facets which it refines, and a
``MeshDofMap`` is a basis on it. ``Mesh`` and ``MeshSpace`` are what users see.
"""
