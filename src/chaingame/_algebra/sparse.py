"""Square matrices given as triplets, in which entries at one position add up."""

import numpy as np

from .kernel import Array

# Up to this size dense algebra is as quick, and spares the import of SciPy.
DENSE_LIMIT = 450


def solve_triplets(rows: Array, columns: Array, entries: Array, target: Array) -> Array | None:
    """None if the matrix is singular. It is quickest for a nearly symmetric pattern."""
    size = len(target)
    try:
        if size <= DENSE_LIMIT:
            return np.linalg.solve(_dense(rows, columns, entries, size), target)
        from scipy.sparse import csc_matrix
        from scipy.sparse.linalg import splu

        matrix = csc_matrix((entries, (rows, columns)), shape=(size, size))
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve(target)
    except (np.linalg.LinAlgError, RuntimeError):
        return None


def negative_eigenvalues(rows: Array, columns: Array, entries: Array, size: int) -> int:
    matrix = _dense(rows, columns, entries, size)
    if size <= DENSE_LIMIT:
        return int((np.linalg.eigvalsh(matrix) < -1e-14).sum())
    from scipy.linalg import eigvalsh_tridiagonal, ldl

    # By Sylvester's law, the middle factor has as many.
    middle = ldl(matrix, overwrite_a=True, check_finite=False)[1]
    pivots = eigvalsh_tridiagonal(middle.diagonal().copy(), middle.diagonal(1).copy())
    return int((pivots < -1e-14).sum())


def _dense(rows: Array, columns: Array, entries: Array, size: int) -> Array:
    return np.bincount(rows * size + columns, entries, size * size).reshape(size, size)
