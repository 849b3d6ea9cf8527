"""PyLops' interface, on top of one product with many columns."""

from functools import cached_property
from typing import Any

import numpy as np
import pylops
import scipy.sparse as sp

from stops.core.arrays import Array, Sparse, floating

DOUBLE_PRECISION = (np.dtype(float), np.dtype(complex))
SINGLE_PRECISION = (np.dtype(np.float32), np.dtype(np.complex64))


class Conventions(pylops.LinearOperator):  # type: ignore[misc]
    """What PyLops' users and solvers expect: ``dims``, counters, and ``matvec`` and the like."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    clinear: bool
    forceflat: bool | None
    _height: int
    _width: int

    def _product(self, X: Array) -> Array:
        """A new array that holds the product with the float or complex columns of ``X``."""
        raise NotImplementedError

    def _adjoint(self) -> "Conventions":
        raise NotImplementedError

    @cached_property
    def _is_flat(self) -> bool:
        """Whether both sides are plain vectors, rather than arrays with several axes."""
        return len(self.dims) == len(self.dimsd) == 1

    def _set_dims(self, dimsd: tuple[int, ...], dims: tuple[int, ...]) -> None:
        """The shapes of the arrays that come out and go in."""
        if len(dimsd) > 1:
            self.dimsd = dimsd
        if len(dims) > 1:
            self.dims = dims

    def _times_array(self, x: Array) -> Array:
        """``op @ x`` for a vector, for columns, or for one or many arrays of the shape ``dims``."""
        if x.ndim in (1, 2) and len(x) == self._width:
            y = self._times_columns(x)
        elif self.dims in (x.shape, x.shape[:-1]):
            trailing = x.shape[len(self.dims) :]
            y = self._times_columns(x.reshape(self.shape[1], *trailing))
            y = y if self.forceflat else y.reshape(*self.dimsd, *trailing)
        else:
            or_dims = f" and dims {self.dims}" if len(self.dims) > 1 else ""
            raise ValueError(
                f"shape mismatch: an operator of shape {self.shape}{or_dims} "
                f"cannot be applied to an array of shape {x.shape}"
            )
        is_one_vector = x.size == self._width
        self.__dict__["matvec_count" if is_one_vector else "matmat_count"] += 1
        return y

    def _times_columns(self, x: Array) -> Array:
        if x.dtype not in DOUBLE_PRECISION:
            x = x.astype(floating(x.dtype))
        return self._product(x[:, None])[:, 0] if x.ndim == 1 else self._product(x)

    def _in_precision_of(self, x: Array | Sparse) -> Array:
        """The product, rounded to single precision if ``x`` has that, as networks need."""
        given = x.toarray() if sp.issparse(x) else np.asarray(x)  # type: ignore[union-attr]
        y = self._times_columns(given)
        if given.dtype in SINGLE_PRECISION:
            return y.astype(np.complex64 if np.iscomplexobj(y) else np.float32)
        return y

    def _matvec(self, x: Array) -> Array:
        return self._in_precision_of(x)

    def _rmatvec(self, x: Array) -> Array:
        return self._adjoint()._in_precision_of(x)

    def _matmat(self, X: Array | Sparse, pool: object = None) -> Array:
        return self._in_precision_of(X)

    def _rmatmat(self, X: Array | Sparse, pool: object = None) -> Array:
        return self._adjoint()._in_precision_of(X)

    def toreal(self, forw: bool = True, adj: bool = True) -> Any:
        """PyLops' operator for the real part of the products, which is only real-linear."""
        return _real_linear(super().toreal(forw, adj))

    def toimag(self, forw: bool = True, adj: bool = True) -> Any:
        """The same for the imaginary part."""
        return _real_linear(super().toimag(forw, adj))


def _real_linear(op: Any) -> Any:
    op.clinear = False
    return op
