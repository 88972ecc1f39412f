"""Adds variables and conditional rows to a player, for the reductions that need them."""

from dataclasses import replace

from .._algebra.graph import Node, descendants
from .._algebra.rewriting import needs_positive, rebuilt, substitute
from .._game.compiled import Game
from .._game.players import Player
from .._game.source import Row
from .._intervals.ranges import Range, Ranges
from .lattices import Lattices

# A limit this far beyond a row's coefficients would drown them in a solver's tolerances.
_WIDEST = 1e5


class Lifter:
    def __init__(self, game: Game) -> None:
        self.game, self.source, self.graph = game, game.source, game.source.graph
        self.ranges = Ranges(self.source.bounds, self.source.parameter)
        self.lattices = Lattices(game, self.ranges)

    def variable(
        self, player: Player, name: str, definition: Node, bounds: Range, whole: bool = False
    ) -> Node:
        k = self.source.hidden(name, *bounds, whole)
        known = {self.graph.variable(j): node for j, node in self.game.definitions.items()}
        (self.game.definitions[k],) = substitute(self.graph, [definition], known)
        for holder in self._holders(player):
            holder.extend([k])
        self.source.rests_on_numbers = True
        return self.graph.variable(k)

    def binary(self, player: Player, name: str, definition: Node) -> Node:
        return self.variable(player, name, definition, (0.0, 1.0), whole=True)

    def require(self, player: Player, name: str, node: Node, equality: bool = False) -> None:
        self._add(player, Row(node, equality, name))

    def _add(self, player: Player, row: Row) -> None:
        for holder in self._holders(player):
            holder.extend(rows=[replace(row)])

    def implies(
        self, player: Player, name: str, on: Node, node: Node, equality: bool = False
    ) -> None:
        """Where the binary `on` is 1, `node` is at most zero, or is zero.

        The row is linear if the variables' bounds limit the node, and else a product.
        """
        graph = self.graph
        self.source.rests_on_numbers = True
        for part in [node, graph.scaled(-1.0, node)] if equality else [node]:
            most = self.ranges(part)[1]
            unit = max(map(abs, part.data[1])) if part.op == "sum" else 1.0
            safe = self.guarded(part, on)
            if most <= 0:
                continue
            if most > _WIDEST * unit or safe is not part:
                row = graph.product(on, safe)
            else:
                row = graph.sum([(1.0, part), (most, on)], -most)
            self._add(player, Row(row, equality=False, name=name, when=on, plain=part))

    def guarded(self, root: Node, on: Node) -> Node:
        """The same where `on` is 1, and defined everywhere where it is 0."""
        graph = self.graph
        done: dict[Node, Node] = {}
        for node in descendants([root]):
            risky = needs_positive(node)
            args = [done.get(arg, arg) for arg in node.args]
            if risky is not None and risky.mask and self.ranges(risky)[0] <= 0:
                k = 1 if node.op == "div" else 0
                args[k] = graph.sum([(1.0, graph.product(on, args[k])), (-1.0, on)], 1.0)
            if tuple(args) != node.args:
                done[node] = rebuilt(graph, node, args)
        return done.get(root, root)

    def _holders(self, player: Player) -> list[Player]:
        return [player, *(self.game.frontier.sides if self.game.frontier else ())]
