"""Multipatch spline domains, and the spaces on them. Nothing here knows of time.

Each public class is a face on an internal one, and each row builds on those above it:

=============== ============== ==========================================================
Public          Behind it      Its helpers
=============== ============== ==========================================================
``Patch``       ``PatchMap``   grids, metric, measure
``Domain``      ``Multipatch`` topology, gluing, validity, locate, tessellation, sketch
``SplineSpace`` ``Layout``     strands, refinement, numbering, prolongation, probes, cells
=============== ============== ==========================================================

A space's quadrature turns coefficients into integrands, and those into a form. The blocks of a
form are assembled or matrix-free, and their averaged models are inverted by fast diagonalisation.
"""
