"""Many outcomes of a game at once, each with the regime that holds there."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._algebra.kernel import Array
from ..regimes import Regime, widened


@dataclass
class Plays:
    """`z` has a regime's vector in each row. A regime of None marks a row without an outcome.

    `tails` are the regimes from the next stage on, whose vectors are prefixes of the same rows.
    """

    z: Array
    regimes: Array
    tails: Array

    @classmethod
    def of(cls, z: Array, regime: Regime | None = None) -> "Plays":
        return cls(z.copy(), *(np.full(len(z), regime, dtype=object) for _ in range(2)))

    @classmethod
    def joined(cls, parts: list["Plays"]) -> "Plays":
        width = max(part.z.shape[1] for part in parts)
        return cls(
            np.vstack([widened(part.z, width) for part in parts]),
            np.concatenate([part.regimes for part in parts]),
            np.concatenate([part.tails for part in parts]),
        )

    @property
    def found(self) -> Array:
        return np.array([regime is not None for regime in self.regimes], dtype=bool)

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, rows: Any) -> "Plays":
        return Plays(self.z[rows], self.regimes[rows], self.tails[rows])

    def __setitem__(self, rows: Any, other: "Plays") -> None:
        self.z = widened(self.z, other.z.shape[1])
        self.z[rows] = widened(other.z, self.z.shape[1])
        self.regimes[rows], self.tails[rows] = other.regimes, other.tails
