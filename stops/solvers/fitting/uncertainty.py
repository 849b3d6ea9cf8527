"""What the derivatives of some readings say about the parameters that were fitted to them."""

from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, components, divide, groups

CANCELLED = 1e-4  # a combination of parameters has no effect if their effects cancel to this share
INVOLVED = 1e-2  # the least share in such a combination that leaves a parameter undetermined
VAGUE = 0.5  # a parameter is undetermined if its standard error exceeds this share of its size
CORRELATED = 0.5  # from this correlation on, undetermined parameters can stand in for each other


class Effects(NamedTuple):
    """The Jacobian ``U diag(strengths) combinations diag(norms)``, without what has no effect."""

    U: Array
    strengths: Array
    combinations: Array  # orthonormal rows
    norms: Array  # of the columns

    @classmethod
    def of(cls, jacobian: Array) -> "Effects":
        """The singular value decomposition of the Jacobian, with its columns scaled to norm 1."""
        norms = np.linalg.norm(jacobian, axis=0)
        U, strengths, combinations = np.linalg.svd(divide(jacobian, norms), full_matrices=False)
        kept = strengths > CANCELLED
        return cls(U[:, kept], strengths[kept], combinations[kept], norms)

    @property
    def rank(self) -> int:
        return len(self.strengths)

    @property
    def jacobian(self) -> Array:
        return np.asarray((self.U * self.strengths) @ self.combinations * self.norms)


class Uncertainty(NamedTuple):
    """The standard error of each parameter, and the groups that the readings leave open."""

    errors: Array
    undetermined: list[Array]


def uncertainty_of(effects: Effects, noise: float, sizes: Array) -> Uncertainty:
    """For independent readings with this standard deviation, and parameters of these sizes."""
    spread = effects.combinations.T / effects.strengths
    deviations = np.linalg.norm(spread, axis=1)
    errors = divide(noise * deviations, effects.norms)

    without_effect = np.eye(len(sizes)) - effects.combinations.T @ effects.combinations
    errors[without_effect.diagonal() > INVOLVED**2] = np.inf

    undetermined = np.flatnonzero(errors > VAGUE * sizes)
    correlations = divide(spread @ spread.T, np.outer(deviations, deviations))
    is_finite = np.isfinite(errors)
    are_correlated = (abs(correlations) > CORRELATED) & np.outer(is_finite, is_finite)
    are_linked = are_correlated | (abs(without_effect) > INVOLVED**2)
    links = are_linked[np.ix_(undetermined, undetermined)].nonzero()
    labels = components(len(undetermined), *links)
    return Uncertainty(errors, [undetermined[members] for _, members in groups(labels)])
