"""Lagrange elements on meshes of simplices or boxes, straight or curved.

From the bottom up: a ``Shape``, which is a ``Simplex`` or a ``Box``, is the reference cell, and an
``Element`` its polynomials. A ``Grid`` maps it to each cell. A ``Level`` is a grid that knows the
user's cells and facets which it refines, and ``MeshDofMap`` the functions on it. ``Mesh`` and
``MeshSpace`` are what users see.
"""
