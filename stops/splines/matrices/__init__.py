"""The matrices of bilinear forms on spline spaces, and their preconditioner.

A quadrature pulls a form back to an ``Integrand`` on each patch. Their sum is a ``Form``, whose
blocks are assembled or matrix-free. Averaging its weights over each patch gives a sum of Kronecker
products, which fast diagonalisation inverts.
"""
