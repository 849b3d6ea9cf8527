"""What all operators share: their algebra, and the hooks by which they declare what they can do.

The algebra imports this module, so the methods that build on it import it when called.
"""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias, overload

import numpy as np
import scipy.sparse as sp

from stops.core.arguments import whole_number
from stops.core.arrays import Array, Sparse, batches, floating, on_axis
from stops.core.resources import require_memory
from stops.operators.conventions import Conventions

#: An array, a sparse matrix, or an operator of this library, of PyLops or of SciPy.
OperatorLike: TypeAlias = Any

COUNTERS = ("matvec_count", "rmatvec_count", "matmat_count", "rmatmat_count")
SET_BY_PYLOPS = frozenset([*COUNTERS, "name", "_name"])
MOST_FACTORS = 10**6  # of a power
ASYMMETRY = 1e-11  # as much as rounding explains, relative to the norm of a product


class NoAdjoint(NotImplementedError):
    """An operator of a user's, or of another library, does not define its adjoint."""


class Multiple(NamedTuple):
    """``scalar * op``."""

    scalar: complex
    op: Operator


class Eigenbasis(NamedTuple):
    """Real ``vectors`` with ``vectorsᵀ M vectors = I``, and ``K`` turned into the eigenvalues."""

    eigenvalues: Array
    vectors: Operator


class SolveCost(NamedTuple):
    """What it takes to solve with an operator. Work is counted in entries of a sparse product."""

    entries: float  # roughly how many its matrix has
    forming: float  # the work of forming that matrix; 0 if it is stored
    step: float  # the work of one step of preconditioned iteration
    steps: float  # how many an accurate solve takes, if all goes well
    source: Any  # operators of one source and size have about the same pattern


class Operator(Conventions):
    """An immutable linear map that keeps its structure under ``+ - * @ .H .T``.

    It is a ``pylops.LinearOperator``. A subclass gives ``_apply``, and for an adjoint
    ``_apply_adjoint``. Each gets a matrix of real or complex columns, leaves it as it is, and
    returns the products. Attributes can be set only once.

    :param shape: the numbers of rows and columns.
    :param parts: the operators that it is made of, which ``print`` shows.
    :param dtype: real or complex; by default complex if any part is.

    >>> class Shift(Operator):
    ...     def _apply(self, X):
    ...         return np.roll(X, 1, axis=0)
    ...     def _apply_adjoint(self, X):
    ...         return np.roll(X, -1, axis=0)
    >>> (2 * Shift((3, 3)).H) @ [1, 2, 3]
    array([4., 6., 2.])
    """

    __array_ufunc__ = None  # NumPy then leaves ``array @ op`` and ``scalar * op`` to us

    _source: Any = None  # the operator of another library that this one stands for

    def __init__(
        self, shape: tuple[int, int], parts: Sequence[Operator] = (), dtype: Any = None
    ) -> None:
        distinct = set(parts)
        if dtype is None:
            dtype = complex if any(part.dtype.kind == "c" for part in distinct) else float
        super().__init__(dtype=floating(dtype), shape=(int(shape[0]), int(shape[1])))
        self._parts = tuple(parts)
        self._height, self._width = self.shape  # PyLops' property is slow
        if not all(part.clinear for part in distinct):
            self.clinear = False
        if any(part.forceflat for part in distinct):
            self.forceflat = True

    # What a subclass gives

    def _apply(self, X: Array) -> Array:
        """The product with the float or complex columns of ``X``."""
        raise NotImplementedError(f"{type(self).__name__} must define _apply")

    def _apply_adjoint(self, X: Array) -> Array:
        """The same for the adjoint. A subclass that gives ``_adjoint`` need not give this."""
        if type(self)._adjoint is Operator._adjoint:
            raise NoAdjoint(f"{type(self).__name__} must define _apply_adjoint to have an adjoint")
        return self._adjoint()._product(X)

    def _adjoint(self) -> Operator:
        """The adjoint as an operator. One with structure keeps it by overriding this."""
        from stops.operators.algebra import Adjoint

        return Adjoint(self)

    # What a subclass may do faster than by plain products

    def _along(self, X: Array, axis: int) -> Array:
        """The product with all lines of ``X`` along an axis; it may be ``X`` itself."""
        return on_axis(self._product, X, axis)

    def _sparse(self) -> Sparse:
        """The entries, in any sparse format. They may be the operator's own, so only read them."""
        return sp.hstack([sp.csc_array(columns) for _, columns in self._columns_by_products()])

    def _links(self) -> Sparse:
        """If it is stored and square: an adjacency matrix with the same connected components."""
        return abs(sp.csr_array(self._sparse()))

    def _diagonal(self) -> Array:
        """The entries on the diagonal, which are likewise only to be read."""
        if self._stored:
            return np.asarray(self._sparse().diagonal())
        found = self._columns_by_products()
        return np.concatenate([columns.diagonal(-first) for first, columns in found])

    def _restricted(self, rows: Array, columns: Array) -> Operator:
        """The block with these rows and columns."""
        from stops.operators.matrix import selection

        return selection(rows, self.shape[0]) @ self @ selection(columns, self.shape[1]).H

    def _merged(self, others: Sequence[Operator]) -> Operator:
        """The sum with other operators, as a single one if that is possible."""
        from stops.operators.algebra import Sum

        return Sum([self, *others])

    def _columns_by_products(self) -> Iterator[tuple[int, Array]]:
        """All columns, found by products in batches. Each comes with its first column's index."""
        rows, columns = self.shape
        for batch in batches(columns, max(rows, columns, 1)):
            count = min(batch.stop, columns) - batch.start
            yield batch.start, self._product(np.eye(columns, count, -batch.start))

    # What a subclass may declare about itself; other packages ask through ``traits.py``

    def _label(self) -> str:
        """What it is called in print."""
        return type(self).__name__

    @property
    def _key(self) -> Hashable:
        """Operators with equal keys are equal."""
        return id(self)

    @property
    def _stored(self) -> bool:
        """Whether the entries are at hand, so that ``tosparse`` needs no products."""
        return False

    @property
    def _has_adjoint(self) -> bool:
        """Whether it and all its parts define their adjoints."""
        gives_operator = type(self)._adjoint is not Operator._adjoint
        gives_products = type(self)._apply_adjoint is not Operator._apply_adjoint
        if not (gives_operator or gives_products):
            return False
        return all(part._has_adjoint for part in set(self._parts))

    @cached_property
    def _communicates(self) -> bool:
        """Whether other processes wait for every product, even an empty one."""
        return any(part._communicates for part in set(self._parts))

    @cached_property
    def _prefers_iteration(self) -> bool:
        """Whether a factorisation, though possible, is too large to be the default."""
        return any(part._prefers_iteration for part in set(self._parts))

    @property
    def _solve_cost(self) -> SolveCost | None:
        """If it prefers iteration, what the cost model needs to weigh that against LU."""
        known = [part._solve_cost for part in dict.fromkeys(self._parts)]
        return max(filter(None, known), key=lambda cost: cost.step, default=None)

    @property
    def _exact(self) -> bool:
        """Whether the product is right to rounding, rather than to some tolerance."""
        return all(part._exact for part in dict.fromkeys(self._parts))

    @cached_property
    def _symmetric(self) -> bool:
        """Whether the operator equals its transpose, as far as two random vectors can tell."""
        if self.shape[0] != self.shape[1]:
            return False
        X = np.random.default_rng(0).standard_normal((self.shape[1], 2))
        Y = self @ X
        return bool(abs(X[:, 0] @ Y[:, 1] - X[:, 1] @ Y[:, 0]) <= ASYMMETRY * np.linalg.norm(Y))

    def _preconditioner(self, multiples: Sequence[Multiple]) -> Operator | None:
        """An approximate inverse of the sum of these multiples, of which this operator is one."""
        return None

    def _eigenbasis(self, M: Operator) -> Eigenbasis | None:
        """The eigenbasis of ``M`` and this ``K``, if it is known and as cheap as a solve."""
        return None

    def _total(self, values: Array) -> Array:
        """The sum of ``values`` over all processes that share this operator's vectors."""
        return values

    # Products

    def dot(self, other: Any) -> Any:
        """The product with a vector, a matrix of columns, a number or another operator."""
        if isinstance(other, np.ndarray):
            return self._times_array(np.asarray(other)) if other.ndim else self.__rmul__(other)
        if isinstance(other, list | tuple):
            return self._times_array(np.asarray(other))
        if isinstance(other, numbers.Number):
            return self.__rmul__(other)
        from stops.operators.convert import as_operator
        from stops.operators.products import multiply

        return multiply(self, as_operator(other))

    def _product(self, X: Array) -> Array:
        """``_apply``, with its shape checked, and never in the memory of ``X``."""
        shape = self._height, X.shape[1]
        if not (X.size and self._height) and not self._communicates:
            return np.zeros(shape, np.result_type(self.dtype, X))
        Y = np.asarray(self._apply(X))
        if Y.shape != shape:
            raise ValueError(f"{self!r} gave a product of shape {Y.shape}, and it needs {shape}")
        return Y.copy(order="K") if np.may_share_memory(X, Y) else Y

    @overload
    def __matmul__(self, other: Operator) -> Operator: ...
    @overload
    def __matmul__(self, other: Array | Sequence[Any]) -> Array: ...
    def __matmul__(self, other: Any) -> Any:
        return (
            self._times_array(other)
            if type(other) is np.ndarray and other.ndim
            else self.dot(other)
        )

    def __rmatmul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray | list | tuple):
            return self._array_times(np.asarray(other))
        from stops.operators.convert import as_operator

        return as_operator(other) @ self

    def _array_times(self, x: Array) -> Any:
        """``x @ op`` for a number, a vector, rows, or one array of the shape ``dimsd``."""
        if not x.ndim:
            return self.__rmul__(x)
        if x.ndim <= 2 and x.shape[-1] == self._height:
            return (self.T @ x.T).T
        if x.shape == self.dimsd:
            return self.T @ x
        raise ValueError(
            f"shape mismatch: an array of shape {x.shape} "
            f"cannot be multiplied by an operator of shape {self.shape}"
        )

    # Algebra

    def __add__(self, other: OperatorLike) -> Operator:
        from stops.operators.algebra import Sum

        return Sum([self, other])

    def __radd__(self, other: OperatorLike) -> Operator:
        from stops.operators.algebra import Sum

        is_start_of_a_sum = isinstance(other, int) and other == 0  # as Python's ``sum`` has it
        return self if is_start_of_a_sum else Sum([other, self])

    def __sub__(self, other: OperatorLike) -> Operator:
        from stops.operators.convert import as_operator

        return self + -as_operator(other)

    def __rsub__(self, other: OperatorLike) -> Operator:
        return (-self).__radd__(other)

    def __rmul__(self, scalar: Any) -> Operator:
        from stops.operators.algebra import Scaled

        return Scaled(scalar.item() if _has_no_axes(scalar) else scalar, self)

    def __neg__(self) -> Operator:
        return self.__rmul__(-1)

    def __pow__(self, exponent: int) -> Operator:
        from stops.operators.algebra import Product
        from stops.operators.matrix import Identity

        require_square(self, "a power")
        count = abs(
            whole_number(exponent, "the exponent of an operator", -MOST_FACTORS, MOST_FACTORS)
        )
        if not count:
            return Identity(self.shape[0])
        base = self if exponent > 0 else self._inverse()
        return base if count == 1 else Product([base] * count)

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, numbers.Number) or _has_no_axes(other):
            return (1 / other) * self
        return self._inverse() @ other

    def _inverse(self) -> Operator:
        """The inverse, or the pseudo-inverse if it is not square."""
        from stops.solvers.inverse import quotient  # the one import from a layer above

        return quotient(self)

    def div(self, y: Array, *_: Any, **__: Any) -> Array:
        """``self / y``: ``inverse(self) @ y``, or least squares if it is not square."""
        return np.asarray(self / y)

    @property
    def H(self) -> Operator:
        """The adjoint."""
        adjoint = self._adjoint()
        return adjoint if self._is_flat else with_dims(adjoint, self.dims, self.dimsd)

    def adjoint(self) -> Operator:
        """The same as ``H``."""
        return self.H

    @property
    def T(self) -> Operator:
        """The transpose."""
        return self._transpose()

    def _transpose(self) -> Operator:
        return self.H.conj()

    def conj(self) -> Operator:
        """The complex conjugate."""
        from stops.operators.algebra import Conjugate

        return Conjugate(self) if self.dtype.kind == "c" or not self.clinear else self

    # Looking at an operator

    def tosparse(self) -> Sparse:
        """The entries, as a new SciPy CSR array."""
        if 0 in self.shape:
            return sp.csr_array(self.shape, dtype=self.dtype)
        return sp.csr_array(self._sparse(), dtype=self.dtype, copy=True)

    def diagonal(self) -> Array:
        """The entries on the diagonal. Without structure, that takes a product for each."""
        if 0 in self.shape:
            return np.empty(0, self.dtype)
        return np.array(self._diagonal(), self.dtype)

    def todense(self, backend: str = "numpy") -> Array:
        """The entries, as a new NumPy array."""
        rows, columns = self.shape
        what = f"a dense matrix of {rows:,} x {columns:,} entries"
        require_memory(rows * columns * self.dtype.itemsize, what)
        return np.asarray(self.tosparse().toarray())

    def trace(self, neval: int | None = None, method: str | None = None, **options: Any) -> Any:
        """The sum of the diagonal. With ``neval`` or ``method``, PyLops' random estimate."""
        require_square(self, "a trace")
        if neval is None and method is None:
            return self.diagonal().sum().item()
        return super().trace(neval, method, **options)

    def cond(self, *_: Any, **__: Any) -> float:
        """The largest singular value over the smallest. A large operator is inverted for it."""
        from stops.operators.spectrum import condition_number

        return condition_number(self)

    def eigs(self, neigs: int | None = None, *arguments: Any, **options: Any) -> Array:
        """PyLops' ``eigs``, which without ``neigs`` gives all eigenvalues or singular values."""
        from stops.operators.spectrum import dense_spectrum

        if neigs is None or neigs > min(self.shape) - 2:  # more than ARPACK finds
            return dense_spectrum(self, neigs, options.get("which", "LM"))
        return np.asarray(super().eigs(neigs, *arguments, **options))

    def apply_columns(self, cols: Sequence[int] | Array) -> Operator:
        """The operator that has only these columns."""
        return self._restricted(np.arange(self.shape[0]), np.arange(self.shape[1])[cols])

    def __repr__(self) -> str:
        return f"{self._label()} ({self.shape[0]} x {self.shape[1]})"

    def __str__(self) -> str:
        return "\n".join(self._tree())

    def _tree(self) -> Iterator[str]:
        """A line for each part; a run of parts that look alike is shown once."""
        yield repr(self)
        trees = {part: list(part._tree()) for part in dict.fromkeys(self._parts)}
        for lines, run in groupby(trees[part] for part in self._parts):
            count = len(list(run))
            yield f"  {lines[0]}" + (f", {count} times" if count > 1 else "")
            yield from (f"  {line}" for line in lines[1:])

    # Immutability and pickling

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__ and name not in SET_BY_PYLOPS:
            raise AttributeError(f"operators are immutable: cannot set {name.lstrip('_')}")
        object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        """All but the caches, which are rebuilt on demand."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }


class Composite(Operator):
    """An operator that is nothing but an arrangement of its parts.

    A subclass that can arrange the same parts in several ways must say which in its ``_key``.
    """

    @cached_property
    def _key(self) -> Hashable:
        return type(self), *(part._key for part in self._parts)

    @property
    def _stored(self) -> bool:
        return all(part._stored for part in dict.fromkeys(self._parts))


def with_dims(op: Operator, dimsd: tuple[int, ...], dims: tuple[int, ...]) -> Operator:
    """The same operator for arrays of other shapes. It shares all that ``op`` has set up."""
    view = object.__new__(type(op))
    view.__dict__.update(vars(op), _dimsd=dimsd, _dims=dims, **dict.fromkeys(COUNTERS, 0))
    view.__dict__.pop("_is_flat", None)
    return view


def _has_no_axes(value: Any) -> bool:
    """Whether it is one number in the form of an array."""
    return getattr(value, "shape", None) == ()


def require_square(op: Operator, purpose: str) -> None:
    """Refuse an operator that is not square."""
    if op.shape[0] != op.shape[1]:
        raise ValueError(f"{purpose} needs a square operator, got one of shape {op.shape}")


def require_shape(op: Operator, shape: tuple[int, int], name: str) -> None:
    """Refuse an operator of another shape."""
    if op.shape != shape:
        raise ValueError(f"shape mismatch: {name} has shape {op.shape}, and needs {shape}")
