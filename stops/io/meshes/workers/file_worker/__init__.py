"""Reads a file with meshio or netCDF4, within a limit on memory."""
