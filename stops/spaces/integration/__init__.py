"""True integrals of what the Gauss points do not resolve, and fits to the values at those points.

A ``Probe`` compares the Gauss points of each element with a second rule. Elements on which they
disagree are cut into subcells, until those integrate the function. The result is a value for each
Gauss point, namely that of the function's L2 projection on the element's polynomials. The usual
rule then gives the true integral of the function times any function of the space.
"""
