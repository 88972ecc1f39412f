"""Square matrices given as triplets, in which entries at one position add up."""

from typing import Any

import numpy as np

from .kernel import Array

# Up to this size dense algebra is as quick, and spares the import of SciPy.
DENSE_LIMIT = 450
_ZERO_PIVOT = 1e-14
_SMALL_BLOCK = 24
_FIRM = 1e-3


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
    """Of a symmetric matrix whose largest entries are near 1."""
    if size <= DENSE_LIMIT:
        return int((np.linalg.eigvalsh(_dense(rows, columns, entries, size)) < -_ZERO_PIVOT).sum())
    from scipy.linalg import eigvalsh_tridiagonal, ldl
    from scipy.sparse import csr_matrix

    matrix = csr_matrix((entries, (rows, columns)), shape=(size, size))
    count, rest = _without_small_blocks(matrix)
    if not len(rest):
        return count
    # By Sylvester's law, the middle factor has as many.
    middle = ldl(rest, overwrite_a=True, check_finite=False)[1]
    pivots = eigvalsh_tridiagonal(middle.diagonal().copy(), middle.diagonal(1).copy())
    return count + int((pivots < -_ZERO_PIVOT).sum())


def _without_small_blocks(matrix: Any) -> tuple[int, Array]:
    """The negative eigenvalues of the blocks that only dense rows join, and what is left of it.

    The rest is their Schur complement, so the counts add up. Nearly singular blocks stay in it.
    """
    from scipy.sparse import bsr_matrix
    from scipy.sparse.csgraph import connected_components

    thin = np.flatnonzero(matrix.getnnz(axis=1) <= _SMALL_BLOCK)
    labels = connected_components(matrix[thin][:, thin], directed=False)[1]
    thin, sizes = thin[np.argsort(labels)], np.bincount(labels)[np.sort(labels)]
    count, kept, parts = 0, np.ones(matrix.shape[0], dtype=bool), []
    for size in np.unique(sizes[sizes <= _SMALL_BLOCK]):
        members = thin[sizes == size].reshape(-1, size)
        blocks = matrix[np.repeat(members, size), np.tile(members, size).ravel()]
        blocks = np.asarray(blocks).reshape(-1, size, size)
        values = np.linalg.eigvalsh(blocks)
        firm = np.abs(values).min(axis=1) > _FIRM
        count += int((values[firm] < 0).sum())
        kept[members[firm]] = False
        parts += [(members[firm].ravel(), np.linalg.inv(blocks[firm]))] if firm.any() else []
    rest = matrix[kept][:, kept].toarray()
    for members, inverses in parts:
        steps, links = np.arange(len(inverses) + 1), matrix[members][:, kept]
        rest -= (links.T @ bsr_matrix((inverses, steps[:-1], steps)) @ links).toarray()
    return count, rest


def _dense(rows: Array, columns: Array, entries: Array, size: int) -> Array:
    return np.bincount(rows * size + columns, entries, size * size).reshape(size, size)
