"""How a solve ended, and how far a claim is proved."""

from enum import StrEnum


class Status(StrEnum):
    EQUILIBRIUM = "equilibrium"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NO_EQUILIBRIUM = "no_equilibrium"
    NOT_CONVERGED = "not_converged"
    TIME_LIMIT = "time_limit"


class Proof(StrEnum):
    GLOBAL = "global"
    LOCAL = "local"
