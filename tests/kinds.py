"""The same domains as splines and as meshes, with the same names for regions and boundaries."""

from functools import cache
from typing import ClassVar

import numpy as np

from stops import Mesh, MeshSpace, SplineSpace, domains
from tests.meshes import samples


class Splines:
    name = "splines"
    space = SplineSpace
    interval = staticmethod(cache(domains.interval))
    rectangle = staticmethod(cache(domains.rectangle))
    box = staticmethod(cache(domains.box))
    disk = staticmethod(cache(domains.disk))
    l_shape = staticmethod(cache(domains.l_shape))

    @staticmethod
    @cache
    def wall():
        """``[0, 2] × [0, 1]``, with the regions 0 and 1 left and right of ``x = 1``."""
        return domains.rectangle().joined(domains.rectangle().translated([1, 0]))


class Meshes:
    name = "mesh"
    space = MeshSpace
    halves: ClassVar = {0: lambda x: x[0] < 1, 1: lambda x: x[0] > 1}

    @staticmethod
    @cache
    def interval(a=0, b=1):
        return Mesh([a, b], [[0, 1]])

    @staticmethod
    @cache
    def rectangle(width=1, height=1):
        return samples.rectangle_mesh(width, height, 1, 1)

    @staticmethod
    @cache
    def box(width=1, height=1, depth=1):
        return samples.box_mesh(width, height, depth, 1)

    @staticmethod
    @cache
    def disk(radius=1):
        return samples.disk_mesh(2).scaled(radius)

    @staticmethod
    @cache
    def l_shape():
        square = samples.product_mesh([-1, 0, 1], [-1, 0, 1])
        centres = square.points[square.cells].mean(axis=1)
        regions = {
            0: lambda x: (x[0] < 0) & (x[1] < 0),
            1: lambda x: x[1] > 0,
            2: lambda x: x[0] > 0,
        }
        notch = {"notch": lambda x: (x.min(axis=0) > -1e-9) & (x.max(axis=0) < 0.99)}
        kept = square.cells[~np.all(centres > 0, axis=1)]
        return Mesh(square.points, kept, regions=regions, boundaries=notch)

    @classmethod
    @cache
    def wall(cls):
        return samples.rectangle_mesh(2, 1, 2, 1, regions=cls.halves)


KINDS = [Splines, Meshes]
