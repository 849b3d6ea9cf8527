"""Multipatch spline domains, and the spaces on them. Nothing here knows of time.

Each public class is a face on an internal one, and each row builds on those above it:

=============== ============== ==========================================================
Public          Behind it      Its helpers
=============== ============== ==========================================================
``Patch``       ``Patch``   grids, metric, measure
``Domain``      ``Domain`` body, gluing, folds, touching, naming, locate, sketch
``SplineSpace`` ``SplineDofMap``     strands, refinement, numbering, prolongation, probes, cells
=============== ============== ==========================================================

A space's quadrature turns coefficients into integrands, and those into a form. The blocks of a
form are assembled or matrix-free, and their averaged models are inverted by fast diagonalisation.

A ``Entity`` is here one patch or one side; a region that users name is a list of patches. A speck
is a fold of a patch's map that is too small for any Gauss point to see.
"""
