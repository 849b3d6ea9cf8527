"""Small problems and measures that several test files use."""

from unittest import mock

import numpy as np
import scipy.sparse as sp

from stops import Dirichlet, Domain, HeatProblem, Patch, SplineSpace, TimeSlabs, domains

METHODS = ["auto", "march", "multigrid", "gmres", "projection"]


def random(*shape, kind=float, seed=0):
    rng = np.random.default_rng([seed, *shape])
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if kind is complex else values


def distance(a, b):
    """Relative to ``b``."""
    return np.linalg.norm(np.subtract(a, b)) / np.linalg.norm(b)


def laplacian(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def rod(n):
    """Mass and stiffness of linear elements on [0, 1] with fixed ends."""
    return (6 * sp.eye_array(n, format="csr") - laplacian(n)) / (6 * (n + 1)), (n + 1) * laplacian(
        n
    )


def slope(errors):
    """The order of convergence between the last two of a series of halvings."""
    return np.log2(errors[-2] / errors[-1])


def paper_problem(domain, refine, breaks, degree=3, **data):
    space = SplineSpace(domain, degree, refine=refine, continuity="maximal")
    time = TimeSlabs(breaks, degree, elements=8)
    return HeatProblem(space, time, boundary=Dirichlet(0), **(data or {"source": 1}))


class Wave:
    """``u = sin(k·x + 3t + 1)``, with all that a manufactured solution needs."""

    def __init__(self, dim):
        self.k = np.array([1.3, 0.9, 0.7][:dim])

    def __call__(self, x, t):
        return np.sin(self.k @ x + 3 * t + 1)

    def gradient(self, x, t):
        return self.k[:, None] * np.cos(self.k @ x + 3 * t + 1)

    def rate(self, x, t):
        return 3 * np.cos(self.k @ x + 3 * t + 1)

    def problem(self, space, time, boundary=None):
        return HeatProblem(
            space,
            time,
            source=lambda x, t: self.rate(x, t) + self.k @ self.k * self(x, t),
            initial=lambda x: self(x, 0),
            boundary=boundary or Dirichlet(self),
        )


def bent_fichera():
    """The Fichera corner under a quadratic map, which the patches represent exactly."""
    bezier = np.array([[1, 0, 0], [-0.5, 2, -0.5], [0, 0, 1]])  # from values at 0, ½ and 1
    patches = []
    for patch in domains.fichera().patches:
        x, y, z = np.indices((3, 3, 3)) / 2 + patch.control_points[0, 0, 0][:, None, None, None]
        points = np.stack([x + 0.15 * y**2, y + 0.15 * z**2, z + 0.15 * x**2], axis=-1)
        net = np.einsum("ai,bj,ck,ijkd->abcd", bezier, bezier, bezier, points)
        patches.append(Patch([[0, 0, 0, 1, 1, 1]] * 3, [2] * 3, net))
    return Domain(patches)


def sector():
    """A quarter disk with a side that collapses to its centre."""
    net = [[[0, 0]] * 3, [[1, 0], [1, 1], [0, 1]]]
    weights = [[1, np.sqrt(0.5), 1]] * 2
    return Domain([Patch([[0, 0, 1, 1], [0, 0, 0, 1, 1, 1]], [1, 2], net, weights)])


def twisted_ring():
    """A ring of square section that turns by half before it closes, so directions meet reversed."""
    patches, square = [], np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) * 0.5

    def section(angle):
        c, s = np.cos(angle / 2), np.sin(angle / 2)
        r, z = (square @ [[c, s], [-s, c]]).T
        return np.stack([(3 + r) * np.cos(angle), (3 + r) * np.sin(angle), z], axis=1)

    for i in range(6):
        corners = np.vstack([section(i * np.pi / 3), section((i + 1) * np.pi / 3)])
        patches.append(Patch.from_corners(corners))
    return Domain(patches)


def never_formed():
    """Within it, even small quadratures evaluate by their structure, and not by a matrix."""
    return mock.patch("stops.spaces.quadrature.FEW_ENTRIES", -1)
