"""How a solve ended, and how far a claim is proved."""

from enum import StrEnum


class Status(StrEnum):
    """How a solve ended. It is `equilibrium` only if the certificate holds."""

    EQUILIBRIUM = "equilibrium"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NO_EQUILIBRIUM = "no_equilibrium"
    NOT_CONVERGED = "not_converged"
    TIME_LIMIT = "time_limit"


class Proof(StrEnum):
    """`global` covers every move of a player. `local` rests on searches from many starts."""

    GLOBAL = "global"
    LOCAL = "local"
