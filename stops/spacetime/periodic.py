"""``L`` with a corner block, by which the first slab follows the last."""

from functools import cached_property
from typing import TypeAlias

import numpy as np

from stops.core.arrays import Array, Sparse
from stops.operators.algebra import Adjoint
from stops.operators.base import Operator
from stops.operators.block import Grid, block_on
from stops.operators.matrix import Diagonal, Identity, selection
from stops.operators.traits import are_equal, is_exact
from stops.operators.wrapper import Inverse, Wrapper
from stops.solvers.inverse import invert
from stops.solvers.krylov.gmres import gmres
from stops.solvers.krylov.iterative_inverse import IterativeInverse, SolverSettings, checked_inverse
from stops.solvers.options import InverseOptions
from stops.solvers.user_rules import SelfInverting
from stops.spacetime.system import SpaceTime, TimeOperators, floating_parts, minus_B

SHOOTING_SHARE = 0.01  # of rtol, for the end value, whose slow modes are far above their residual
TIGHTEST_RTOL = 1e-12  # that the iteration for the end value can be relied on to reach
REFINABLE = 1e-3  # in a very short period I − Φ loses digits, which the outer iteration restores


class Periodic(Wrapper, SelfInverting):
    """``L − E C R``: ``R`` takes the end value, and ``E`` loads the first time function."""

    def __init__(self, L: SpaceTime, coupling: Operator) -> None:
        #: The system without the corner.
        self.open = L
        self.coupling = coupling
        self.time = L.time
        self.pencils = L.pencils
        self.shared = L.shared if L.shared and are_equal(coupling, L.shared.M) else None
        slabs = L.time.slabs
        self.corner = minus_B(slabs[0], slabs[-1].size, coupling)
        super().__init__(with_corner(L, self.corner))

    def _adjoint(self) -> Operator:
        return Adjoint(self)

    def _apply_adjoint(self, X: Array) -> Array:
        return self.op.H @ X

    def _sparse(self) -> Sparse:
        return self.op.tosparse()

    def invert(self, options: InverseOptions) -> Operator:
        candidate = self.inverse_from(invert(self.open, options), options)
        if is_exact(candidate) or options.approximate:
            return candidate
        return checked_inverse(self, candidate, options.rtol_or_default, options.maxiter)

    def inverse_from(self, L_inv: Operator, options: InverseOptions) -> Operator:
        """``L⁻¹ + L⁻¹ E C (I − Φ)⁻¹ R L⁻¹``, where ``Φ = R L⁻¹ E C`` is the map over one period."""
        self.require_nonsingular()
        size = self.shape[0]
        R = selection(np.arange(size - self.coupling.shape[1], size), size)
        E = selection(np.arange(self.coupling.shape[0]), size).H
        from_end_value = L_inv @ E @ self.coupling
        end_value = self._fixed_point(R @ from_end_value, options)
        shooting = (Identity(size) + from_end_value @ end_value @ R) @ L_inv
        return Inverse(self, shooting, "Shooting for the periodic state")

    def _fixed_point(self, period_map: Operator, options: InverseOptions) -> Operator:
        """``(I − Φ)⁻¹``. For ``Φ = exp(−x)``, ``(1 + 1/x) (1 − Φ)`` lies between 1 and 1.3."""
        M, K = self.pencils[-1]
        I = Identity(M.shape[0])
        if isinstance(M, Identity) and isinstance(K, Diagonal) and self.shared:
            return invert(Diagonal(1 - period_map @ np.ones(M.shape[0])), options)
        steady = invert(K, InverseOptions(rtol=options.rtol, approximate=True))
        preconditioner = I + steady @ M / self.time.duration
        rtol = max(SHOOTING_SHARE * options.rtol_or_default, TIGHTEST_RTOL)
        settings = SolverSettings(gmres, rtol, acceptable=REFINABLE)
        return IterativeInverse(I - period_map, preconditioner, settings)

    def require_nonsingular(self) -> None:
        """Refuse an insulated body, to whose periodic state any constant could be added."""
        if all(len(floating_parts(pencil)) for pencil in set(self.pencils)):
            raise np.linalg.LinAlgError(
                "there is no unique periodic state, since a body is insulated: "
                "no boundary condition or reaction takes heat from it"
            )

    # What the methods and the loads need of a system

    @cached_property
    def in_time(self) -> TimeOperators:
        """With a shared pencil, this is ``T_K ⊗ M + T_M ⊗ K``."""
        return TimeOperators.of(self.time, periodic=True)

    def on_slab(self, n: int, present: Array, earlier: Array | None) -> Array:
        if n or earlier is None:
            return self.open.on_slab(n, present, earlier)
        around = self.corner @ earlier.ravel()
        return self.open.on_slab(n, present, None) + around.reshape(len(present), -1)


#: ``L`` of an initial value problem, or of a periodic one.
SpaceTimeOperator: TypeAlias = SpaceTime | Periodic


def without_corner(L: SpaceTimeOperator) -> SpaceTime:
    """The system of an initial value problem on the same slabs."""
    return L.open if isinstance(L, Periodic) else L


def with_corner(L: Operator, corner: Operator) -> Operator:
    """``L`` with this block added in its upper right corner."""
    heights = [corner.shape[0], L.shape[0] - corner.shape[0]]
    widths = [L.shape[1] - corner.shape[1], corner.shape[1]]
    return L + block_on(Grid(heights, widths, {(0, 1): corner}))
