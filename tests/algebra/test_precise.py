"""Values that keep their digits."""

import math

import numpy as np
import pytest
from pytest import approx

from chaingame._algebra.graph import Graph
from chaingame._algebra.kernel import Kernel
from chaingame._algebra.precise import error_of, precisely
from chaingame._algebra.symbolic import _BINARY, _UNARY, Symbols

POINTS = np.array([[0.3, 2.0], [1.7, 3.0], [-0.4, 2.0], [0.0, 0.5], [2.0, 2.0], [0.0, 0.0]])


def in_floats(nodes, points):
    symbols = Symbols(2, 0)
    return Kernel([symbols.x, symbols.p], [symbols(nodes)]).batch(points, np.zeros(0))[0].T


@pytest.mark.parametrize("op", [*_UNARY, "log10", *_BINARY])
def test_each_operation_agrees_with_floats_within_their_error(op):
    graph = Graph()
    args = (graph.sum([(1.0, graph.variable(k))], 1000.0) for k in range(1 + (op in _BINARY)))
    # Each argument loses three digits on the way.
    node = graph.node(op, tuple(graph.node("sum", (arg,), (-1000.0, (1.0,))) for arg in args))
    values, errors = in_floats([node, error_of(graph, node, 0, lambda _: (0, 0))], POINTS)
    right, defined = precisely(node, POINTS, np.zeros(0)), np.isfinite(values)
    assert (np.isfinite(right) == defined).all()
    assert (np.abs(right - values) <= errors)[defined].all()


def test_the_root_of_a_decimal_zero():
    graph = Graph()
    gap = graph.sum([(1.0, graph.variable(0)), (-0.1, graph.variable(1))])
    root, points = graph.function("sqrt", gap), np.array([[0.3, 3], [0.9, 5], [0.1, 3]])
    assert math.isnan(in_floats([root], points)[0, 0])
    assert precisely(root, points, np.zeros(0)) == approx([0, 0.4**0.5, math.nan], nan_ok=True)
