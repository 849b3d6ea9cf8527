"""How the time to build a domain grows with ten times the patches."""

import numpy as np
from common import race, ratio

import stops


def hexahedra(shape):
    """A block of unit cubes whose corners are moved at random."""
    nodes = np.moveaxis(np.indices(np.add(shape, 1)), 0, -1)
    nodes = nodes + np.random.default_rng(0).uniform(-0.15, 0.15, nodes.shape)
    return [
        stops.Patch.from_corners(nodes[i : i + 2, j : j + 2, k : k + 2])
        for i, j, k in np.ndindex(shape)
    ]


def built(shape, rounds):
    """Each call has new patches, since a patch keeps what was computed for it."""
    fresh = [hexahedra(shape) for _ in range(rounds)]
    return lambda: stops.Domain(fresh.pop())


def pin_fins(count):
    """A plate with ``count × count`` pins. Many are tied to it, and a few cut it into patches."""
    starts = range(1, 2 * count, 2)
    pins = [[(x, x + 1), (y, y + 1), (1, 6)] for x in starts for y in starts]
    plate = [(0, 2 * count + 1), (0, 2 * count + 1), (0, 1)]
    return lambda: stops.domains.blocks({"plate": plate, "pins": pins})


def main(rounds=3):
    many, few = race(built((10, 10, 20), rounds), built((5, 5, 8), rounds), rounds=rounds)
    ratio("a Domain of 2,000 distorted hexahedra against 200", many, few, "<= 12")

    large, small = race(pin_fins(10), pin_fins(3), rounds=rounds)
    ratio("blocks with 100 pins against 9", large, small, "<= 12")

    domain = stops.Domain(hexahedra((10, 10, 20)))
    (naming,) = race(lambda: domain.named(end=(0, 0)).with_regions(first=0), rounds=rounds)
    ratio("named and with_regions on 2,000 hexahedra against building them", naming, many, "<= 0.1")


if __name__ == "__main__":
    main()
