"""Geometry that splines and meshes share: sets of entities, and the location of points."""
