"""Plots and VTK files, of straight cells and the values at their corners."""
