"""From mesh and CAD files to a ``Mesh``.

Each reader gives a ``RawMesh``, which ``meshes/convert`` turns into a mesh's arguments. Gmsh's and
Abaqus's formats are read here, as meshio loses groups in them or fails on valid files. meshio reads
the other formats, and Gmsh the CAD files, each in a child process.
"""
