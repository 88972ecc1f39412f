"""The price of a constraint, as a Pyomo expression."""

from typing import Any
from weakref import WeakValueDictionary

from pyomo.core import Constraint
from pyomo.core.base.var import ScalarVar

from .._base.errors import ModelError


class Price(ScalarVar):
    """Stands for the dual value of `constraint`. No player owns it."""

    def __init__(self, constraint: Any) -> None:
        super().__init__(name=f"dual({constraint.name})")
        self.constraint = constraint
        self.construct()


# By the id of the constraint, which each price keeps alive.
PRICES: WeakValueDictionary[int, Price] = WeakValueDictionary()


def dual(constraint: Any) -> Any:
    """The price of a player's constraint, for the payoffs of earlier stages and for reports.

    The sign is Pyomo's: the change in the objective as written, for a unit more on the right-hand
    side. An indexed constraint gives a dict.
    """
    if getattr(constraint, "ctype", None) is not Constraint:
        label = getattr(constraint, "name", constraint)
        raise ModelError(f"dual takes a Pyomo constraint, and '{label}' is none.")
    if constraint.is_indexed():
        return {index: dual(entry) for index, entry in constraint.items()}
    price = PRICES.get(id(constraint))
    if price is None:
        price = PRICES[id(constraint)] = Price(constraint)
    return price
