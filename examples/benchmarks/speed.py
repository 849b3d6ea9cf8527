"""``solve()`` against marching by hand, and the way from a file to the matrices."""

from importlib.util import find_spec

import numpy as np
from by_hand import ingredients, schur_march
from common import factor, moving_spot, problem, race, ratio, read_domain, require_close, space

import stops
from stops.splines.geometry import grids
from stops.splines.matrices import assembly


def against_marching(name, slabs, target, **data):
    """Both sides start from ``M`` and ``K``. Sampling a callable costs both the same."""
    rounds = 9 if slabs < 10 else 3
    reference = problem(slabs=slabs, **data)
    parts, rhs, answers = ingredients(reference), reference.rhs, {}
    fresh = [problem(slabs=slabs, **data) for _ in range(2 * rounds)]

    def by_hand():
        separable = isinstance(data["source"], stops.Separable)
        answers["hand"] = schur_march(*parts, rhs if separable else fresh.pop().rhs)

    hand, auto = race(
        by_hand, lambda: answers.update(u=fresh.pop().solve(workers=1)), rounds=rounds
    )
    require_close(answers["u"].coefficients, answers["hand"], 1e-6)
    what = f"{name}, {slabs} slabs, chooses {answers['u'].method}"
    if target.startswith("<="):
        ratio(f"{what}: auto / by hand", auto, hand, target)
    else:
        ratio(f"{what}: by hand / auto", hand, auto, target)


def from_the_file(slabs=1, **data):
    for module in (assembly, grids):  # nothing may be left over from an earlier round
        for function in vars(module).values():
            getattr(function, "cache_clear", int)()
    time = stops.TimeSlabs.uniform(slabs / 10, slabs, 3, elements=8)
    return stops.HeatProblem(space(on=read_domain()), time, boundary=stops.Dirichlet(0), **data)


def with_nutils():
    """The same splines and Gauss points, patch by patch; gluing the patches is left out."""
    from nutils import function, mesh

    ours = space()
    for patch, bases in zip(ours.domain.patches, ours.dofmap.bases, strict=True):
        topology, _ = mesh.rectilinear([basis.breaks for basis in bases])
        phi = topology.basis("spline", degree=3)
        x = phi @ _control_points(patch, bases)
        gradient, volume = function.grad(phi, x), function.J(x)
        mass, stiffness = np.multiply(phi[:, None], phi), np.sum(gradient[:, None] * gradient, -1)
        forms = (topology.integral(form * volume, degree=7) for form in (mass, stiffness))
        function.eval([function.as_csr(form) for form in forms])


def _control_points(patch, bases):
    lines = [grids.line_of(basis.greville) for basis in bases]
    inverses = [np.linalg.inv(basis.at(basis.greville).toarray()) for basis in bases]
    return grids.contract(inverses, patch.points(lines)).reshape(2, -1).T


separable = {"source": stops.Separable(1, lambda t: np.cos(40 * t)), "initial": 1}
against_marching("separable source", 8, ">= 2", **separable)
against_marching("separable source", 256, ">= 10", **separable)
against_marching("callable of rank 2", 8, "", source=lambda x, t: np.cos(40 * t + x[0]))
against_marching("moving spot", 8, "<= 1.25", source=moving_spot(0.8))
against_marching("moving spot", 64, "<= 1.25", source=moving_spot(6.4))

M, K, *_ = ingredients(problem())
set_up, real_lu, whole, plain = race(
    from_the_file,
    lambda: factor(K + 30 * M),
    lambda: from_the_file(8, **separable).solve(workers=1),
    lambda: from_the_file(8, source=lambda x, t: np.cos(40 * t), initial=1).solve(workers=1),
)
ratio("file to M and K / one real LU", set_up, real_lu, "<= 3")
ratio("file to answer, separable source / one real LU", whole, real_lu)
ratio("file to answer, the same as a plain callable / one real LU", plain, real_lu)
if find_spec("nutils"):
    with_nutils()  # its imports and caches are not counted, as ours are not
    ratio(
        "Nutils' assembly / file to M and K", *race(with_nutils, from_the_file, rounds=3), ">= 10"
    )
else:
    print("  Nutils is not installed")
