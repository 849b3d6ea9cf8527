"""The solves from which projection grows its basis, and the way of growing that suits them."""

from collections.abc import Sequence

from stops.operators.base import Operator
from stops.operators.convert import as_operator
from stops.solvers.shifted import Shifted, is_inexact
from stops.spacetime.reduction.expansion import AccurateProjector, InexactProjector
from stops.spacetime.reduction.galerkin import Galerkin
from stops.spacetime.reduction.projection import Projected, StoppingCriterion
from stops.spacetime.system import Pencil


class PoleSolvers:
    """``(K + σM)⁻¹`` for each real pole ``σ``, set up when it is first asked for."""

    def __init__(self, pencil: Pencil, shifted: Shifted) -> None:
        self.pencil = pencil
        self.shifted = shifted
        self.are_inexact = is_inexact(shifted)
        self._solvers: dict[float, Operator] = {}

    def __call__(self, pole: float) -> Operator:
        if pole not in self._solvers:
            self._solvers[pole] = as_operator(self.shifted(*self.pencil, pole))
        return self._solvers[pole]

    def project(
        self, galerkin: Galerkin, goal: StoppingCriterion, poles: Sequence[float] | None = None
    ) -> Projected:
        """Enlarge the system's basis until the goal is met, with these poles or suitable ones."""
        projector = InexactProjector if self.are_inexact else AccurateProjector
        return projector(galerkin, self, poles).run(goal)
