"""Multipatch spline domains, and the spaces on them. Nothing here knows of time.

``geometry`` glues each ``Patch`` into a ``Multipatch``, to which a ``Domain`` adds names. A
``SplineSpace`` refines their knots into a ``SplineDofMap``. Its quadrature evaluates functions by
sum factorisation, and gives the operators of ``matrices``.

An ``Entity`` is here one patch or one side. A region that users name is a list of patches.
"""
