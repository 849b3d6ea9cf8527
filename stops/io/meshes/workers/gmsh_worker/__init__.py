"""Meshes a CAD file with Gmsh: loading, joining, naming and meshing, in this order.

``model`` is always ``gmsh.model``, and ``dim`` the highest dimension of its shapes. A body is a
shape of that dimension.
"""
