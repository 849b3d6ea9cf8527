"""Small meshes. ``options`` go to ``Mesh``."""

from itertools import permutations

import numpy as np
from scipy.spatial import Delaunay

from stops import Mesh


def product_mesh(*axes, **options):
    """The boxes between these coordinates, each cut into simplices around its diagonal."""
    dim = len(axes)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    numbers = np.arange(points.size // dim).reshape(points.shape[:-1])
    origins = numbers[(slice(-1),) * dim].ravel()
    steps = np.array(numbers.strides) // numbers.itemsize
    paths = np.array([np.cumsum([0, *order]) for order in permutations(steps)])
    cells = origins[:, None, None] + paths
    return Mesh(points.reshape(-1, dim), cells.reshape(-1, dim + 1), **options)


def interval_mesh(n=4, **options):
    """``[0, 1]`` in ``n`` lines."""
    return product_mesh(np.linspace(0, 1, n + 1), **options)


def rectangle_mesh(width=1, height=1, nx=2, ny=2, **options):
    """``[0, width] × [0, height]`` in ``2 nx ny`` triangles."""
    return product_mesh(np.linspace(0, width, nx + 1), np.linspace(0, height, ny + 1), **options)


def box_mesh(width=1, height=1, depth=1, n=2, **options):
    """``[0, width] × [0, height] × [0, depth]`` in ``6 n³`` tetrahedra."""
    axes = [np.linspace(0, length, n + 1) for length in (width, height, depth)]
    return product_mesh(*axes, **options)


def disk_mesh(rings=3, **options):
    """The polygon of ``6 rings`` sides in the unit circle, with the boundary ``"outer"``."""
    points = [np.zeros((1, 2))]
    for ring in range(1, rings + 1):
        angles = np.linspace(0, 2 * np.pi, 6 * ring, endpoint=False)
        points.append(ring / rings * np.column_stack([np.cos(angles), np.sin(angles)]))
    points = np.vstack(points)
    triangulation = Delaunay(points)
    boundaries = {"outer": triangulation.convex_hull} | options.pop("boundaries", {})
    return Mesh(points, triangulation.simplices, boundaries=boundaries, **options)


def shuffled(mesh, **options):
    """The same cells, with points, cells and corners in a random order."""
    rng = np.random.default_rng(0)
    order = rng.permutation(len(mesh.points))
    cells = rng.permutation(np.argsort(order)[mesh.cells])
    return Mesh(mesh.points[order], rng.permuted(cells, axis=1), **options)
