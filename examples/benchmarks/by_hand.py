"""Marching as one would write it with SciPy alone. These are the baselines."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from common import factor


def symmetric_solver(A):
    """For ``K + s M``, with the library's two savings: no conversion, and the transposed solve."""
    solve = factor(A.T)
    return lambda b: solve(b, "T")


def schur_march(M, K, K_t, M_t, rhs):
    """The library's algorithm: a real Schur form, and one complex solve for each 2 × 2 block."""
    T, Q = la.schur(la.solve(M_t, K_t))
    Y, blocks, stop = la.inv(M_t @ Q), [], len(T)
    while stop:
        i = stop - 2 if stop > 1 and T[stop - 1, stop - 2] else stop - 1
        c = np.sqrt(-T[i, i + 1] / T[i + 1, i]) if stop - i == 2 else 0
        shift = T[i, i] + 1j * T[i + 1, i] * c if c else T[i, i]
        blocks.append((i, stop, c, symmetric_solver(K + shift * M)))
        stop = i
    F = rhs.reshape(-1, len(T), M.shape[0])
    U, y = np.empty_like(F), np.empty_like(F[0])
    for n, f in enumerate(F):
        g = Y @ f
        if n:
            g += np.outer(Y[:, 0], M @ U[n - 1, -1])
        for i, stop, c, solve in blocks:
            if stop < len(T):
                g[i:stop] -= (M @ (T[i:stop, stop:] @ y[stop:]).T).T
            if c:
                z = solve(g[i] + 1j * c * g[i + 1])
                y[i], y[i + 1] = z.real, z.imag / c
            else:
                y[i] = solve(g[i])
        U[n] = Q @ y
    return U.ravel()


def slab_lu_march(M, K, K_t, M_t, rhs):
    """The paper's baseline: one sparse LU of the assembled slab matrix."""
    solve, n = factor(sp.kron(K_t, M) + sp.kron(M_t, K)), M.shape[0]
    U = rhs.reshape(-1, len(K_t) * n).copy()
    for i, u in enumerate(U):
        if i:
            u[:n] += M @ U[i - 1, -n:]
        u[:] = solve(u)
    return U.ravel()


def ingredients(problem):
    return problem.mass.tosparse(), problem.stiffness.tosparse(), *problem.time.matrices(0)
