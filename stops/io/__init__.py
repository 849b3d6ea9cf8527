"""Geometry readers, VTK files and plots."""

from stops.io import domain_plot as domain_plot  # these two register themselves with ``draw``
from stops.io import field_plot as field_plot
