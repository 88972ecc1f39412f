"""Guesses the size of each variable from the expressions alone.

Terms that are added together are taken to be of a size. In logarithms that is a least-squares
problem, and its answer follows any change of units.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .graph import Node, descendants
from .kernel import Array


def balanced_sizes(
    roots: Sequence[Node], count: int, evaluate: Callable[[list[Node]], Array]
) -> Array:
    """`evaluate` gives the values of nodes that hold no variable."""
    moving = [node for node in descendants(roots) if node.mask]
    fixed = list(dict.fromkeys(arg for node in moving for arg in node.args if not arg.mask))
    values = dict(zip(fixed, evaluate(fixed).tolist(), strict=True)) if fixed else {}
    # The logarithm of a node's size, as weights on those of the variables and then a constant.
    unit = np.eye(count + 1)
    forms = {node: np.log(abs(value)) * unit[count] for node, value in values.items()}
    equations = [1e-4 * unit[k] for k in range(count)]
    for node in moving:
        args = [forms[arg] for arg in node.args]
        if node.op == "var":
            form = unit[node.data]
        elif node.op in ("mul", "div"):
            form = args[0] + args[1] if node.op == "mul" else args[0] - args[1]
        elif node.op == "sqrt" or (node.op == "pow" and node.args[1] in values):
            form = args[0] * (0.5 if node.op == "sqrt" else values[node.args[1]])
        elif node.op in ("sum", "max", "min", "abs"):
            constant, weights = node.data or (0.0, [1.0] * len(args))
            terms = np.array([*args, 0 * unit[count]])
            terms[:, count] += np.log(np.abs([*weights, constant]))
            terms = terms[np.isfinite(terms).all(axis=1)]
            form = terms.mean(axis=0) if len(terms) else np.nan * unit[count]
            equations += list(terms - form)
        else:
            # A transcendental function takes a pure number, and gives one.
            form = 0 * unit[count]
            equations += [] if node.op in ("log", "log10", "if") else args[-1:]
        forms[node] = form
    system = np.array([row for row in equations if np.isfinite(row).all()])
    logarithms = np.linalg.lstsq(system[:, :count], -system[:, count], rcond=None)[0]
    return np.exp(np.clip(logarithms, -40, 40))
