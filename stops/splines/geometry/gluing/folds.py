"""The check that the map of a patch neither folds nor flattens."""

from collections.abc import Sequence

import numpy as np

from stops.core.arrays import Array
from stops.core.errors import GeometryError
from stops.core.gauss import gauss
from stops.core.sampling import point_name
from stops.spaces.geometry.tolerances import NEGLIGIBLE
from stops.splines.geometry.batches import PatchBatch
from stops.splines.geometry.grids import parameters_of, subdivide_elements
from stops.splines.geometry.metric import Metric
from stops.splines.geometry.patch import Patch

SMALLEST_VOLUME = 1e-150  # of a cube around a patch, so that its square does not underflow
ROUNDED_ZERO = 1e-4  # of a relative determinant; rounded coordinates give a zero either sign
LARGEST_LOCAL_FOLD = 1e-2  # the share of a patch's volume beyond which a fold spoils the results
FINER = 3  # times the usual Gauss points per direction measure a fold


def fold_warnings_of(patches: Sequence[Patch], batches: Sequence[PatchBatch]) -> dict[int, str]:
    """A warning for each patch with a fold that no Gauss point sees. Worse maps are refused."""
    fold_warnings = {}
    for batch in batches:
        _require_regular_inside(batch)
        with_edges = tuple(subdivide_elements(basis, 2 * basis.degree) for basis in batch.bases)
        oriented = batch.determinants(with_edges) * batch.handedness[:, None]
        largest = abs(batch.gauss_determinants).max(axis=1)
        for row in np.flatnonzero(oriented.min(axis=1) < -ROUNDED_ZERO * largest):
            index = int(batch.indices[row])
            worst = parameters_of(with_edges)[:, [oriented[row].argmin()]]
            fold_warnings[index] = _fold_warning(patches[index], index, worst)
    return dict(sorted(fold_warnings.items()))


def _require_regular_inside(batch: PatchBatch) -> None:
    """Refuse a determinant that changes sign or vanishes at the Gauss points."""
    inside = batch.gauss_determinants
    extents = np.ptp(batch.polygon.reshape(batch.dim, len(inside), -1), axis=2)
    cubes = extents.max(axis=0) ** batch.dim
    is_flat = ~(abs(inside).max(axis=1) > NEGLIGIBLE * cubes) | (cubes < SMALLEST_VOLUME)
    changes_sign = (inside.min(axis=1) < 0) & (inside.max(axis=1) > 0)
    folded = batch.indices[changes_sign & ~is_flat]
    if len(folded):
        raise _fold_error(folded[0])
    degenerate = batch.indices[is_flat | (inside == 0).any(axis=1)]
    if len(degenerate):
        index = degenerate[0]
        raise GeometryError(f"patch {index} is degenerate: its Jacobian determinant vanishes")


def _fold_warning(patch: Patch, index: int, worst: Array) -> str:
    """The warning for a fold around the parameters ``worst``, if it is small."""
    metric = Metric(patch, tuple(gauss(FINER * (b.degree + 1), b) for b in patch.bases))
    volumes = metric.weights
    share = volumes[metric.determinant.ravel() < 0].sum() / volumes.sum()
    if min(share, 1 - share) > LARGEST_LOCAL_FOLD:
        raise _fold_error(index)
    return (
        f"patch {index} is folded locally near {point_name(patch.at(worst).x[:, 0])}: its "
        "Jacobian determinant changes sign there, but at no Gauss point. Results close to it, "
        "and gradients above all, are unreliable"
    )


def _fold_error(index: int) -> GeometryError:
    return GeometryError(f"patch {index} is folded: its Jacobian determinant changes sign")
