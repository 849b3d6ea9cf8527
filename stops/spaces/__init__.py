"""What any discretisation in space offers, and what can be built on that alone.

These words mean the same for splines and for meshes:

entity
    What a geometry numbers: a patch or one of its sides, or a user's cell or facet.
subdomain
    Entities that no region tells apart: a patch, or the cells that are in the same regions.
interface
    The sides on which one subdomain faces another.
section
    The 1D or 2D space from which an axisymmetric one is revolved.
"""
