"""The edges and faces that cells share, and the numbers of the nodes on them."""

import numpy as np

from stops.core.arrays import Array
from stops.meshes.element import NOISE, Element
from stops.meshes.rows import distinct_rows


def entity_numbers(cells: Array, entities: Array) -> Array:
    """For each cell, the numbers of its edges or faces, which are rows of its corners' places.

    They count in the lexicographic order of their sorted corners.
    """
    corners = cells[:, entities].reshape(-1, entities.shape[1])
    corners.sort(axis=1)
    return distinct_rows(corners).numbers.reshape(len(cells), len(entities))


def node_numbers(cells: Array, element: Element) -> Array:
    """For each cell the numbers of its nodes: first all points, then edges, faces and insides.

    The nodes within one edge, face or cell have consecutive numbers, in the element's order.
    """
    spans = element.shape.shares(element.nodes) > NOISE  # the corners that each node lies amid
    corner_counts = spans.sum(axis=1)
    numbers = np.empty((len(cells), len(spans)), np.intp)
    numbers[:, corner_counts == 1] = cells
    start = cells.max() + 1
    for count in np.unique(corner_counts[corner_counts > 1]):
        nodes = np.flatnonzero(corner_counts == count)
        corners = np.nonzero(spans[nodes])[1].reshape(len(nodes), count)
        per_entity = len(nodes) // len(np.unique(corners, axis=0))
        if count == cells.shape[1]:
            entities = np.arange(len(cells))[:, None]
        else:
            entities = entity_numbers(cells, corners[::per_entity])
        own = start + per_entity * entities[:, :, None] + np.arange(per_entity)
        numbers[:, nodes] = own.reshape(len(cells), len(nodes))
        start += per_entity * (entities.max() + 1)
    return numbers
