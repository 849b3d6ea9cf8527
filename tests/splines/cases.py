"""Small instances of every operator of ``stops.splines``, each with its dense reference."""

from unittest import mock

import numpy as np

from stops import SplineSpace, domains
from stops.operators.algebra import merge_terms
from stops.operators.matrix import submatrix
from stops.operators.traits import offered_preconditioner
from stops.splines.matrices import forms
from tests.spaces.dense import dense_form
from tests.support import never_formed


def all_matrix_free():
    """A context in which every 3D space counts as large."""
    return mock.patch.object(forms, "MATRIX_FREE", 0)


def free_functions(space, where):
    return np.setdiff1d(np.arange(space.size), space.functions_on(where))


def unsymmetric(x):
    """Coefficients with every term, which vary from point to point."""
    d = len(x)
    skew = np.triu(np.ones((d, d)), 1)[..., None] * np.sin(x[0])
    diffusion = 2 * np.eye(d)[..., None] + skew if d > 1 else 2 + np.sin(x[0])
    return {"mass": 2 + np.cos(x[0]), "diffusion": diffusion, "advection": 1 + x[::-1]}


@never_formed()
def on_points(name):
    space = SplineSpace(domains.annulus(), 2)
    q = space.quadrature()
    if name == "values":
        return q.values, space.probes(q.x).todense()
    return q.gradients, space.probes(q.x, gradient=True).todense()


def form(domain, symmetric=False):
    q = SplineSpace(domain, 1).quadrature()
    coefficients = {"mass": 1, "diffusion": 2} if symmetric else unsymmetric(q.x)
    return q.matrix(**coefficients), dense_form(q, q, **coefficients)


def large_form(domain):
    with all_matrix_free():
        return form(domain)


def block(domain, rows, columns, symmetric=False):
    with all_matrix_free():
        op, dense = form(domain, symmetric)
    every = np.arange(len(dense))
    return submatrix(op, every[rows], every[columns]), dense[rows, columns]


def diagonalised():
    space = SplineSpace(domains.l_shape(), 2, refine=1)
    free = free_functions(space, "notch")
    q = space.quadrature()
    robin = space.quadrature("xmin").matrix(mass=2)
    M = submatrix(q.matrix(mass=1), free, free)
    K = submatrix(merge_terms([q.matrix(diffusion=1), robin]), free, free)
    A = K + (2 + 3j) * M
    return offered_preconditioner(A), np.linalg.inv(A.todense())


ALL, SOME = slice(None), slice(2, None)
DISK = domains.disk()
CYLINDER = DISK.extruded(1)

SPLINE_OPERATORS = {
    "spline values": lambda: on_points("values"),
    "spline gradients": lambda: on_points("gradients"),
    "spline form": lambda: form(DISK),
    "large spline form": lambda: large_form(CYLINDER),
    "assembled": lambda: block(DISK, SOME, SOME, symmetric=True),
    "unsymmetric assembled": lambda: block(DISK, SOME, SOME),
    "matrix-free": lambda: block(CYLINDER, SOME, SOME, symmetric=True),
    "unsymmetric matrix-free": lambda: block(CYLINDER, SOME, SOME),
    "rectangular matrix-free": lambda: block(CYLINDER, SOME, ALL),
    "fast diagonalisation": diagonalised,
}
