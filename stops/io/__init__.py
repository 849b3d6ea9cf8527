"""Files: of spline geometry, of meshes and CAD models, and of saved solutions."""
