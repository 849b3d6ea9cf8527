"""Abaqus and CalculiX input files. Materials, loads and steps are passed over."""
