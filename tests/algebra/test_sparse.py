"""Large sparse matrices give what dense algebra gives."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from chaingame._algebra.sparse import DENSE_LIMIT, negative_eigenvalues


@pytest.mark.parametrize("dense_rows", [0, 1, 7])
@pytest.mark.parametrize("seed", range(3))
def test_negative_eigenvalues_are_counted_block_by_block(seed, dense_rows):
    random = np.random.default_rng(seed)
    blocks = [random.uniform(-1, 1, (n, n)) for n in [*random.integers(1, 6, 200), 40]]
    # Singular blocks cannot be eliminated.
    matrix = block_diag(*blocks, np.ones((2, 2)), np.zeros((1, 1)))
    matrix += 1e-9 * np.eye(len(matrix))
    matrix[:dense_rows] = random.uniform(-1, 1, (dense_rows, len(matrix)))
    order = random.permutation(len(matrix))
    matrix = (matrix + matrix.T)[order][:, order]
    assert len(matrix) > DENSE_LIMIT
    at = np.nonzero(matrix)
    expected = (np.linalg.eigvalsh(matrix) < 0).sum()
    assert negative_eigenvalues(*at, matrix[at], len(matrix)) == expected
