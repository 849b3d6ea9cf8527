"""The sum of some terms: the storage, or the internal force."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import Generic, Self, TypeVar, cast

import numpy as np
import scipy.sparse as sp

from stops.core.arrays import Array
from stops.heat.terms.base import ANY_STATE, HeatTerm, PointwiseSum, PointwiseTerm
from stops.heat.terms.coefficients import RunConditions, State
from stops.operators.algebra import Sum, merge_terms
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.results.reactions import AssembledForm, Form
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.protocols import Quadrature
from stops.spacetime.accuracy import max_norm
from stops.spacetime.evolution import Inadmissible

Item = TypeVar("Item", bound=HeatTerm)


class TermSum(Generic[Item]):
    """Constant terms are assembled once, into one matrix. The others are evaluated when asked."""

    def __init__(self, terms: Iterable[Item], flux: ConsistentFlux) -> None:
        self._size = flux.space.size
        #: What heat flows need of the constant terms, which are not kept.
        self.forms: list[Form] = []
        self.assembled_forms: list[AssembledForm] = []
        #: The terms whose reactions have to be recorded, since they have no form.
        self.recorded: list[Item] = []
        self.is_conservative = True
        matrices = []
        for term in terms:
            form = term.form(flux)
            if isinstance(form, Form) and not any(w.any() for w in form.weights if w is not None):
                continue
            if form is None:
                self.recorded.append(term)
            elif isinstance(form, Form):
                self.forms.append(form)
            else:
                self.assembled_forms.append(form)
            if term.is_constant:
                matrices.append(term.assemble(ANY_STATE, 0))
            self.is_conservative &= term.is_conservative
        self._constant = [merge_terms(matrices)] if matrices else []
        self.variable = _by_quadrature([term for term in self.recorded if not term.is_constant])

    def with_terms(self, recorded: list[Item]) -> Self:
        """The same sum, with other terms in place of the recorded ones."""
        other = copy(self)
        other.recorded = recorded
        other.variable = _by_quadrature([term for term in recorded if not term.is_constant])
        return other

    def for_run(self, run: RunConditions) -> Self:
        """The sum with its laws prepared for a run."""
        return self.with_terms([cast(Item, term.for_run(run)) for term in self.recorded])

    @property
    def is_constant(self) -> bool:
        return not self.variable

    @property
    def is_zero(self) -> bool:
        return not self._constant and not self.variable

    @cached_property
    def constant_matrix(self) -> Operator:
        """That of the constant terms."""
        return self._constant[0] if self._constant else Matrix(sp.csr_array((self._size,) * 2))

    def value(self, u: State, t: float) -> Array:
        parts = [matrix @ u.coefficients for matrix in self._constant]
        parts += [term.force(u, t) for term in self.variable]
        total: Array = sum(parts[1:], parts[0]) if parts else np.zeros(self._size)
        if not np.isfinite(total).all():
            raise Inadmissible(
                f"the heat is not finite, with u up to {max_norm(u.coefficients):.6g}"
            )
        return total

    def jacobian(self, u: State, t: float, assemble: bool) -> Operator:
        parts = [term.assemble(u, t) if assemble else term.jacobian(u, t) for term in self.variable]
        if not parts:
            return self.constant_matrix
        parts = self._constant + parts
        return parts[0] if len(parts) == 1 else Sum(parts)

    def mean_matrix(
        self, states: Sequence[State], times: Sequence[float], shares: Array
    ) -> Operator:
        parts = [term.mean_matrix(states, times, shares) for term in self.variable]
        return merge_terms(self._constant + parts) if parts else self.constant_matrix

    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        """Those of the recorded terms."""
        each = (term.reactions(u, t, flux) for term in self.recorded)
        return sum(each, np.zeros(flux.reaction_count))


def _by_quadrature(terms: Sequence[HeatTerm]) -> list[HeatTerm]:
    """The terms, with those on one quadrature as one."""
    pointwise: dict[Quadrature, list[PointwiseTerm]] = defaultdict(list)
    others = []
    for term in terms:
        if isinstance(term, PointwiseTerm):
            pointwise[term.q].append(term)
        else:
            others.append(term)
    return [own[0] if len(own) == 1 else PointwiseSum(own) for own in pointwise.values()] + others
