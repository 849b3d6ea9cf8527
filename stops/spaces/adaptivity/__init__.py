"""The choice of a space for a tolerance: solve, estimate, mark and refine.

It knows a space by the ``Space`` protocol alone, and a problem by ``loop.Problem``.
"""
