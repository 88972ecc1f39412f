"""Cournot with NashOpt, to be run by that package's own interpreter. Prints seconds and total."""

import sys
import time

import jax.numpy as jnp
import numpy as np
from nashopt import GNEP

n = int(sys.argv[1])
began = time.perf_counter()
costs = [
    lambda q, i=i: (jnp.sum(q) / n + 10 + 5 * i / n - 100) * q[i] + 0.05 * jnp.abs(q[i]) ** 1.5
    for i in range(n)
]
found = GNEP([1] * n, f=costs, lb=np.zeros(n), ub=np.full(n, np.inf)).solve(np.ones(n), verbose=0)
print(time.perf_counter() - began, float(np.sum(found.x)))
