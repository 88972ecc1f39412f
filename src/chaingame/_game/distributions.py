"""SciPy's distributions, and the finite rules that stand for them."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from .._algebra.kernel import Array
from .._base.errors import ModelError

# A distribution is spread over so many quantiles, out to this probability in each tail.
_QUANTILES = 1_001
TAIL = 1e-15
# SciPy's probabilities add up to 1 within this, unless outcomes have been lost.
_LOST = 1e-8
_MOST_SUPPORT = 1_000_000
_FEWEST_STRATA = 12


def is_distribution(given: Any) -> bool:
    return any(hasattr(type(given), name) for name in ("ppf", "icdf"))


def is_discrete(law: Any) -> bool:
    if hasattr(law, "ppf"):
        return hasattr(law, "pmf")
    # The newer random variables all have a pmf, which is zero for the continuous ones.
    return any(kind.__name__ == "DiscreteDistribution" for kind in type(law).__mro__)


class Distribution:
    """A frozen distribution, or one of SciPy's newer random variables. `what` names it."""

    def __init__(self, given: Any, what: str) -> None:
        self._given, self._what = given, what
        classic = hasattr(given, "ppf")
        self._from_below = given.ppf if classic else given.icdf
        self._from_above = given.isf if classic else given.iccdf
        self.discrete = is_discrete(given)
        try:
            self._variance = float(given.var() if classic else given.variance())
        except (TypeError, ValueError):
            self._variance = math.nan
        if not math.isfinite(self._variance):
            raise ModelError(
                f"The distribution of {what} must be frozen with single numbers, as in "
                "norm(100, 30), and have a finite variance. Otherwise pass a list of its quantiles."
            )
        # Whether a discrete distribution has values in its far tails that `points` leaves out.
        self.cut = False
        points, masses = self._values() if self.discrete else self._quantiles(0, 1, _QUANTILES)
        self.points, self.masses = self._whole(points, masses)
        if self.discrete:
            self.masses = self.masses / masses.sum()

    def _whole(self, points: Array, masses: Array) -> tuple[Array, Array]:
        kept = np.isfinite(points) & (masses > 0)
        if not abs((total := masses[kept].sum()) - 1) <= _LOST:
            raise ModelError(
                f"The outcomes that SciPy gives for {self._what} have a total probability of "
                f"{total:.10g}, and not 1. Pass a mapping from values to probabilities."
            )
        return points[kept].astype(float), masses[kept]

    def _values(self) -> tuple[Array, Array]:
        """Read before any shift, because SciPy's pmf is 0 wherever `value - loc` is rounded."""
        law, shift = self._given, 0.0
        if hasattr(law, "dist"):
            args, keywords = list(law.args), dict(law.kwds)
            shift = args.pop() if len(args) > law.dist.numargs else keywords.pop("loc", 0.0)
            law = law.dist if hasattr(law.dist, "xk") else law.dist(*args, **keywords)
        if hasattr(law, "xk"):
            return law.xk + shift, law.pk
        quantile = law.ppf if hasattr(law, "ppf") else law.icdf
        low, high = float(quantile(TAIL)), float(quantile(1 - TAIL))
        if not high - low < _MOST_SUPPORT:
            raise ModelError(
                f"The distribution of {self._what} has too many values. Use a continuous one."
            )
        self.cut = bool(law.pmf(low - 1) + law.pmf(high + 1))
        points = np.arange(low, high + 1)
        return points + shift, law.pmf(points)

    def _quantiles(self, low: float, high: float, count: int) -> tuple[Array, Array]:
        """A tanh-sinh rule between two probabilities, which is accurate far into the tails."""
        reach = np.arcsinh(-np.log(TAIL) / np.pi)
        steps = np.linspace(-reach, reach, count)
        tails = 1 / (1 + np.exp(np.pi * np.sinh(np.abs(steps))))
        masses, width = np.cosh(steps) * tails * (1 - tails), high - low
        below = self._from_below(low + width * tails[steps < 0])
        above = self._from_above(1 - high + width * tails[steps >= 0])
        return np.append(below, above), width * masses / masses.sum()

    @property
    def pairs(self) -> list[tuple[float, float]]:
        return _pairs(self.points, self.masses)

    def gauss(self, count: int) -> list[tuple[float, float]]:
        return _pairs(*_gauss(self.points, self.masses, count))

    def strata(self, count: int) -> list[tuple[float, float]]:
        """Two nodes in each of at least `count` slices of probability, thinner in the tails.

        Gauss nodes follow a heavy tail and leave the bulk almost bare. These cannot.
        """
        edges = (1 - np.cos(np.linspace(0, np.pi, max(count, _FEWEST_STRATA) + 1))) / 2
        if self.discrete:
            cuts = np.searchsorted(np.cumsum(self.masses), edges[1:-1])
            slices = list(
                zip(np.split(self.points, cuts), np.split(self.masses, cuts), strict=True)
            )
        else:
            slices = [self._quantiles(low, high, 101) for low, high in pairwise(edges)]
        rules = []
        for points, masses in slices:
            kept = np.isfinite(points)
            if total := masses[kept].sum():
                nodes, shares = _gauss(points[kept], masses[kept] / total, 2)
                rules.append((nodes, total * shares))
        nodes, weights = self._whole(*map(np.concatenate, zip(*rules, strict=True)))
        weights = weights / weights.sum()
        # SciPy's own moments restore what lies beyond the last quantile.
        centred = nodes - weights @ nodes
        stretch = math.sqrt(self._variance / (weights @ centred**2))
        return _pairs(
            np.clip(self._given.mean() + stretch * centred, *self._given.support()), weights
        )


def _pairs(points: Array, masses: Array) -> list[tuple[float, float]]:
    return list(zip(points.tolist(), masses.tolist(), strict=True))


def _gauss(points: Array, masses: Array, count: int) -> tuple[Array, Array]:
    """The rule with the same first 2 * count - 1 moments (Golub & Welsch 1969)."""
    mean, basis = masses @ points, [np.sqrt(masses)]
    for _ in range(min(count, len(np.unique(points))) - 1):
        step = (points - mean) * basis[-1]
        for _ in range(2):
            step = step - np.array(basis).T @ (np.array(basis) @ step)
        if not (length := np.linalg.norm(step)):
            break
        basis.append(step / length)
    nodes, vectors = np.linalg.eigh(np.array(basis) * (points - mean) @ np.array(basis).T)
    return nodes + mean, vectors[0] ** 2 / (vectors[0] ** 2).sum()
