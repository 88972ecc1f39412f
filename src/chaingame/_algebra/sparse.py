"""Sparse linear systems."""

from .kernel import Array


def solve_sparse(rows: Array, columns: Array, entries: Array, target: Array) -> Array:
    """Quickest for a nearly symmetric pattern. Raises RuntimeError if the matrix is singular."""
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    matrix = csc_matrix((entries, (rows, columns)), shape=(len(target), len(target)))
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve(target)
