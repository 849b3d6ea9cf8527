"""Instances of every operator of ``stops.meshes``, each with its dense matrix."""

import numpy as np

from stops import MeshSpace
from tests.meshes.samples import box_mesh, rectangle_mesh
from tests.support import never_formed


@never_formed()
def values(space, where=None):
    q = space.quadrature(where)
    return q.values, space.probes(q.x).todense()


@never_formed()
def gradients(space):
    q = space.quadrature()
    return q.gradients, space.probes(q.x, gradient=True).todense()


@never_formed()
def gradients_of_a_coarser_space():
    mesh = rectangle_mesh(2, 1, 1, 1)
    coarse = MeshSpace(mesh, 2)
    q = coarse.quadrature(points=1, also=MeshSpace(mesh, 1, refine=1))
    return q.gradients, np.asarray(coarse.probes(q.x, gradient=True).todense())


MESH_OPERATORS = {
    "mesh values": lambda: values(MeshSpace(rectangle_mesh(2, 1, 1, 1), 2)),
    "mesh traces": lambda: values(MeshSpace(box_mesh(n=1), 1), ["xmin", "zmax"]),
    "mesh gradients": lambda: gradients(MeshSpace(box_mesh(1, 2, 3, n=1), 1)),
    "coarser mesh gradients": gradients_of_a_coarser_space,
}
