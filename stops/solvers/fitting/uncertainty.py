"""What the Jacobian of some readings says about the parameters that were fitted to them."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, components, divide, groups

RANK_TOLERANCE = 1e-4  # a smaller singular value belongs to parameters whose effects cancel
INVOLVED = 1e-2  # the least share in such a null vector that leaves a parameter undetermined
VAGUE = 0.5  # a parameter is undetermined if its standard error exceeds this share of its size
CORRELATED = 0.5  # from this correlation on, undetermined parameters can stand in for each other


class TruncatedSVD(NamedTuple):
    """A Jacobian as ``U diag(singular_values) Vᵀ diag(column_norms)``, without its null space."""

    U: Array
    singular_values: Array
    V: Array
    column_norms: Array

    @classmethod
    def of(cls, jacobian: Array) -> "TruncatedSVD":
        """The columns are scaled to norm 1 first, so that the parameters' units play no part."""
        norms = np.linalg.norm(jacobian, axis=0)
        U, singular_values, V_T = np.linalg.svd(divide(jacobian, norms), full_matrices=False)
        kept = singular_values > RANK_TOLERANCE
        return cls(U[:, kept], singular_values[kept], V_T[kept].T, norms)

    @property
    def rank(self) -> int:
        return len(self.singular_values)

    @property
    def matrix(self) -> Array:
        return np.asarray((self.U * self.singular_values) @ self.V.T * self.column_norms)


class Uncertainty(NamedTuple):
    """The standard error of each parameter, and the groups that the readings leave open."""

    errors: Array
    undetermined: list[Array]


def uncertainty_of(jacobian: TruncatedSVD, noise: float, sizes: Array) -> Uncertainty:
    """For independent readings with this standard deviation, and parameters of these sizes."""
    root = jacobian.V / jacobian.singular_values
    covariance = root @ root.T  # of the scaled parameters, for a noise of 1
    deviations = np.sqrt(covariance.diagonal())
    errors = divide(noise * deviations, jacobian.column_norms)

    onto_null_space = np.eye(len(sizes)) - jacobian.V @ jacobian.V.T
    errors[onto_null_space.diagonal() > INVOLVED**2] = np.inf

    undetermined = np.flatnonzero(errors > VAGUE * sizes)
    correlations = divide(covariance, np.outer(deviations, deviations))
    is_finite = np.isfinite(errors)
    are_correlated = (abs(correlations) > CORRELATED) & np.outer(is_finite, is_finite)
    are_linked = are_correlated | (abs(onto_null_space) > INVOLVED**2)
    links = are_linked[np.ix_(undetermined, undetermined)].nonzero()
    labels = components(len(undetermined), *links)
    return Uncertainty(errors, [undetermined[members] for _, members in groups(labels)])
