"""Solutions of every sort, and what users ask of them."""

import json
import zipfile
from contextlib import suppress

import numpy as np

from stops import (
    Contact,
    Dirichlet,
    HeatProblem,
    Local,
    Melting,
    MeshSpace,
    Robin,
    SplineSpace,
    SteadyState,
    TimeSlabs,
    domains,
)
from tests import support
from tests.kinds import Meshes, Splines
from tests.meshes import shapes
from tests.stored import write_solutions

TIME = TimeSlabs([0, 0.1, 0.3], [2, 1], elements=[1, 2], theta=[0.1, 0])


def warmed(space, time=TIME, **data):
    data = {"boundary": Robin(2, 1), "initial": lambda x: x[0], **data}
    return HeatProblem(space, time, source=lambda x, t: 1 + t * x[-1], **data)


def restarted(kind):
    """From a field of another space, on a domain that is equal but not the same."""
    earlier = warmed(kind.space(kind.wall().scaled(1), 2)).solve()
    return warmed(kind.space(kind.wall(), 1, refine=1), initial=earlier.at(0.3)).solve()


def last_piece(kind):
    """It follows a field of another space."""
    spaces = [kind.space(kind.wall(), 2), kind.space(kind.wall(), 1, refine=1)]
    problem = warmed(spaces, capacity=lambda x: 2 + np.sin(4 * x[0]), boundary=Dirichlet(1))
    return list(problem.march())[-1]


def melting(kind):
    spaces = [kind.space(kind.wall(), 2), kind.space(kind.wall(), 1, refine=1)]
    sides = [Dirichlet(1, "xmin"), Contact(3, (0, 1))]
    return warmed(spaces, capacity=Melting(1, 2, 1, 0.2, 1.5), boundary=sides).solve()


def to_a_tolerance(kind):
    spot = Local(lambda x, t: 5 + t + 0 * x[0], [1.0, 0.5], 0.2)
    space = kind.space(kind.wall(), 2, refine=0)
    problem = HeatProblem(space, (2, 3), source=spot, boundary=Dirichlet(0))
    return problem.solve(tolerance=0.01)


def all_fixed(kind):
    return warmed(kind.space(kind.rectangle(), 1), boundary=Dirichlet(1), quadrature=4).solve()


def on_splines(domain, *, halved=0, **options):
    space = SplineSpace(domain, 2, **options)
    for _ in range(halved):
        space = space.halved()
    return warmed(space).solve()


def on_cells(name):
    cells = shapes.mapped_mesh(name, 2 if shapes.dim_of(name) < 3 else 1, shapes.distorted)
    return warmed(MeshSpace(cells, 2, refine=1), boundary=Dirichlet(0, "xmin")).solve()


CASES = {
    **write_solutions.CASES,
    **{
        f"{make.__name__} on {kind.name}": lambda make=make, kind=kind: make(kind)
        for make in (restarted, last_piece, melting, to_a_tolerance, all_fixed)
        for kind in (Splines, Meshes)
    },
    **{name: lambda name=name: on_cells(name) for name in shapes.NODES},
    "disk": lambda: on_splines(domains.disk(), element_size=0.6, continuity="maximal"),
    "collapsed": lambda: on_splines(support.sector(), refine=np.array([1, 0])),
    "twisted": lambda: on_splines(support.twisted_ring(), toward=(0, 0), layers=1),
    "halved": lambda: on_splines(domains.l_shape(), corners=[(0, 0)], layers=2, halved=2),
}


def numbers_of(u):
    """Values, gradients, integrals and heat flows, in one vector."""
    t = () if isinstance(u, SteadyState) else (np.linspace(*u.breaks[[0, -1]], 7),)
    space = (u.at(u.breaks[0]) if t else u).space
    x = space.quadrature().x[:, ::7]
    found = [u.coefficients, u(x, *t), u.gradient(x, *t), u.integral(*t), u.heat_flow(*t)]
    found += [u.energy(*t), u.max(*t).value]
    found += [u.heat_flow(*t, name) for name in space.domain.boundaries]
    with suppress(ValueError):  # there are no two regions
        found.append(u.heat_flow(*t, between=list(space.domain.regions)[:2] or (0, 1)))
    return np.concatenate([np.ravel(each) for each in found])


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def manifest_of(path):
    return json.loads(members_of(path)["manifest.json"])


def pack(path, members, manifest=None, compression=zipfile.ZIP_STORED):
    """An archive whose checksums are right, whatever it holds."""
    if manifest is not None:
        members = {**members, "manifest.json": json.dumps(manifest)}
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path
