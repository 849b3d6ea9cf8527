"""The conductivity that a solution was found with, at any point."""

import numpy as np

from stops.core.arrays import Array
from stops.heat.flows import Flows
from stops.heat.history import History


def conductivity_at(
    flows: Flows, u: History, n: int, t: float, x: Array, pieces: Array, values: Array
) -> Array:
    """Of shape ``(m,)`` or ``(d, d, m)``, at a time of this rank's slab ``n``.

    The points ``x``, of shape ``(d, m)``, lie in these pieces of the domain, and have these values.
    """
    forms = [form for form in flows.meters[n].ledger.losses if form.diffusion is not None]
    k = np.ones(len(pieces))
    for form in forms:
        k[np.isin(pieces, form.part.pieces)] = np.ravel(form.diffusion)[0]
    return k
