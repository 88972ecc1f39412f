"""A game with draws of nature, as a game without them: its agent form (Selten 1975).

Each move gets a copy for each thing that its player can see. Each copy is a player of its own, with
the expected payoff given what it sees, so a rare outcome is checked as strictly as a common one.

Theorem. The pure subgame-perfect equilibria of the copies' game are the pure perfect Bayesian
equilibria of the game with draws, in which each constraint holds after every possible outcome.

It assumes that
1. there are finitely many joint outcomes, each with a probability above zero, and no decision moves
   those. `Draws` leaves out the others, and the game is expanded again when they change. Gauss
   nodes meet this only as an approximation, which `Lottery.approximate` marks.
2. whoever sees a move can infer, from the values of the draws that it sees, all that the mover
   saw. Beliefs then follow from Bayes' rule alone. This is checked on every outcome.
3. each drawn Param and each decision has been replaced wherever the game uses it, which
   `require_complete` checks by identity.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import replace_expressions
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression

from .._base.errors import ModelError, OptionError, UnsupportedError
from .._game.blocks import kind_of
from .._game.declarations import Bargain, Coalition, Form, Move, Nash, Rule, Sequential
from .._game.draws import Draws, Outcomes, leaves_of, lottery_of, require_param
from .._game.namesakes import distinct_names
from .._game.pairs import boxed_form
from .._game.prices import Price
from .._game.source import Source
from .._game.structure import Party, Place, Structure, Turn, per_party, weights_for


class Expansion:
    """`game` is the game without draws."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        chances = [chance for _, chance in structure.draws]
        for chance in chances:
            require_param(chance.param)
        markets = [pair for turn in structure.turns for pair in turn.markets]
        # The variables that clear markets.
        self.prices = [boxed_form(pair)[1] for pair in markets]
        for pair, price in zip(markets, self.prices, strict=True):
            if getattr(price, "ctype", None) is not pyo.Var:
                raise ModelError(
                    f"In rules=, the first side of '{pair.name}' must be one variable."
                )
        self._titles = distinct_names(
            [
                *(chance.param for chance in chances),
                *(variable for member in structure.members for variable in member.variables),
                *(rule.var for rule in structure.rules),
                *(item.constraint for item in structure.shared),
                *self.prices,
                *markets,
            ],
            structure.members,
        )
        self.draws = Draws([lottery_of(c, self._titles[id(c.param)]) for c in chances])
        self.lotteries = self.draws.lotteries
        # The draws that each variable responds to, and its copy after each of their outcomes.
        self._sees: dict[int, tuple[int, ...]] = {}
        self._copies: dict[tuple[int, tuple[int, ...]], Any] = {}
        self._leaves: dict[int, tuple[Any, list[Any]]] = {}
        # By the id of each copy: its name for the user, and of each block: the member it acts for.
        self.names: dict[int, str] = {}
        self.member_of: dict[int, str] = {}
        self.model = pyo.ConcreteModel()
        self._agents: dict[tuple[Place, tuple[int, ...]], Any] = {}
        self._known = {
            party: self._seen(party, n)
            for n, t in enumerate(structure.turns)
            for party in t.parties
        }
        self._refuse_signalling()
        self._declare()
        for party, seen in self._known.items():
            for side, outcomes in itertools.product(party.sides or [party], self.outcomes(seen)):
                self._fill(side, outcomes)
        ties = "pessimistic" if structure.game.pessimistic else "optimistic"
        self.game = Sequential(*map(self._stage, structure.turns), ties=ties)
        used = {id(leaf) for _, leaves in self._leaves.values() for leaf in leaves}
        self.remarks = tuple(
            f"Nothing in the game depends on '{lottery.name}', which Chance draws. If something "
            "should, write it with the Param itself: fix() and value() take its number at once."
            for n, lottery in enumerate(self.lotteries)
            if id(lottery.param) not in used and not any(n in p for p in self.draws.parents)
        )

    def _seen(self, party: Party, stage: int) -> tuple[int, ...]:
        """Members who act as one share what they know."""
        found = []
        for n, (before, chance) in enumerate(self.structure.draws):
            watchers = None if chance.seen_by is None else self._members(chance.seen_by, n)
            if before <= stage and (watchers is None or watchers & {m.name for m in party.members}):
                found.append(n)
        return tuple(found)

    def _members(self, players: Iterable[Any], draw: int) -> set[str]:
        found: set[str] = set()
        for player in players:
            if isinstance(player, Form):
                inner = getattr(player, "members", getattr(player, "stages", ()))
                found |= self._members([player.player] if isinstance(player, Move) else inner, draw)
                continue
            members = self.structure.members
            if isinstance(player, str):
                named = {m.name for m in members if player == m.name}
                named = named or {m.name for m in members if player == m.block.name}
            else:
                named = {
                    m.name
                    for m in members
                    if player is m.block or player is m.block.parent_component()
                }
            if not named or (isinstance(player, str) and len(named) > 1):
                fault = "is the name of several" if named else "is not one"
                raise ModelError(
                    f"'{getattr(player, 'name', player)}' is in seen_by for "
                    f"'{self.lotteries[draw].name}', but {fault} of this game's players "
                    f"({', '.join(m.name for m in members[:10])})."
                )
            found |= named
        return found

    def _hidden(self, draws: Iterable[int], party: Party) -> str | None:
        """The first of these draws that a party neither sees nor can always infer."""
        known = self._known[party]
        for n in sorted(set(draws) - set(known)):
            if len(self.outcomes([*known, n])) > len(self.outcomes(known)):
                return self.lotteries[n].name
        return None

    def _refuse_signalling(self) -> None:
        turns = self.structure.turns
        for first, second in itertools.combinations(turns, 2):
            for sender, receiver in itertools.product(first.parties, second.parties):
                hidden = self._hidden(self._known[sender], receiver)
                if hidden and _decides(sender) and _decides(receiver):
                    raise UnsupportedError(
                        f"This is a signalling game: '{receiver.name}' does not see '{hidden}', "
                        f"but sees the move of '{sender.name}', who does. Solving that needs "
                        f"beliefs, which chaingame does not have. Add '{receiver.name}' to "
                        "seen_by, or let the two move at once."
                    )

    def require_undrawn(self, param: Any) -> None:
        if id(param) in self.draws.position:
            raise OptionError(
                f"Chance sets '{self._titles[id(param)]}', so its own value has no effect. Write "
                "the outcomes with another Param, as in Chance(m.market, [m.mean - 2, m.mean + "
                "2]), and vary that."
            )

    def require_complete(self, source: Source) -> None:
        """The compiled game must hold no drawn Param, and no decision that has copies."""
        used = [*source.reader.parameters, *source.reader.infinite, *source.variables]
        used += [getattr(var, end, None) for var in source.variables for end in ("lower", "upper")]
        used += [end for ends in source.narrowed.values() for end in ends]
        for leaf in (leaf for item in used for leaf in leaves_of(item)):
            if id(leaf) in self.draws.position or id(leaf) in self._sees:
                raise UnsupportedError(
                    f"'{self._titles[id(leaf)]}' is used in a place where chaingame cannot give it "
                    "a value for each outcome of Chance. Use it only in payoffs, constraints, "
                    "bounds, rules and weights."
                )

    def outcomes(self, draws: Iterable[int], given: Mapping[int, int] = {}) -> list[dict[int, int]]:
        """Each way in which these draws can come out, beside those that are given."""
        return [outcomes for outcomes, _ in self.draws.chances(draws, given)]

    def _name(self, component: Any, outcomes: Outcomes) -> str:
        title = self._titles.get(id(component), component.name)
        return title + f" given {self.draws.label(outcomes)}" * bool(outcomes)

    def _leaves_of(self, expression: Any) -> list[Any]:
        if id(expression) not in self._leaves:
            found = leaves_of(expression)
            if any(isinstance(leaf, Price) for leaf in found):
                raise UnsupportedError("dual() cannot be used in a game with Chance.")
            self._leaves[id(expression)] = expression, found
        return self._leaves[id(expression)][1]

    def draws_in(self, *expressions: Any) -> set[int]:
        """The draws that move an expression, directly or through a decision."""
        leaves = [id(leaf) for expression in expressions for leaf in self._leaves_of(expression)]
        direct = {self.draws.position[key] for key in leaves if key in self.draws.position}
        return direct.union(*(self._sees.get(key, ()) for key in leaves))

    def copy_of(self, variable: Any, outcomes: Outcomes) -> Any:
        seen = self._sees.get(id(variable))
        return (
            variable
            if seen is None
            else self._copies[id(variable), tuple(outcomes[n] for n in seen)]
        )

    def after(self, expression: Any, outcomes: Outcomes) -> Any:
        """An expression of the user's once all the draws that move it have come out."""
        changes = {}
        for leaf in self._leaves_of(expression):
            n = self.draws.position.get(id(leaf))
            changes[id(leaf)] = (
                self.copy_of(leaf, outcomes) if n is None else self.draws.value(n, outcomes)
            )
        return replace_expressions(expression, changes) if changes else expression

    def expected(self, expression: Any, given: Mapping[int, int] = {}) -> Any:
        terms = [
            probability * self.after(expression, outcomes)
            for outcomes, probability in self.draws.chances(self.draws_in(expression), given)
        ]
        return terms[0] if len(terms) == 1 else sum(terms)

    def _declare(self) -> None:
        """A variable that nobody chooses responds to all that its rule or its market does."""
        turns, unchosen = self.structure.turns, list[tuple[Any, Any]]()
        unchosen += [(rule.var, [rule.expr]) for rule in self.structure.rules]
        forms = [boxed_form(pair) for turn in turns for pair in turn.markets]
        unchosen += [(form[1], [*form, form[1].lower, form[1].upper]) for form in forms]
        set_apart = {id(variable) for variable, _ in unchosen}
        owned = [
            (place, variable, seen)
            for party, seen in self._known.items()
            for place in party.places
            for variable in place.variables
            if not variable.fixed and id(variable) not in set_apart
        ]
        self._sees = {id(variable): seen for _, variable, seen in owned}
        for _ in unchosen:
            self._sees |= {id(v): tuple(sorted(self.draws_in(*parts))) for v, parts in unchosen}
        for party, seen in self._known.items():
            for place in party.places:
                self._add_agents(place, seen)
        for place, variable, seen in owned:
            for outcomes in self.outcomes(seen):
                self._add_copy(self._agent(place, outcomes), variable, outcomes)
        for variable, _ in unchosen:
            for outcomes in self.outcomes(self._sees[id(variable)]):
                self._add_copy(self.model, variable, outcomes)

    def _add_agents(self, place: Place, seen: tuple[int, ...]) -> None:
        for choice in [*place.choices, *(v for v in place.variables if v.ctype is not pyo.Var)]:
            raise UnsupportedError(
                f"'{choice.name}' is a {kind_of(choice)}, which a game with Chance cannot hold. "
                "Write it with binary variables and constraints, or transform it into those "
                "first."
            )
        cases = self.outcomes(seen)
        block = pyo.Block(list(map(self.draws.label, cases))) if seen else pyo.Block()
        _attach(self.model, place.member.name, block)
        for agent, outcomes in zip(block.values(), cases, strict=True):
            self._agents[place, tuple(outcomes.values())] = agent
            self.member_of[id(agent)] = place.member.name

    def _agent(self, place: Place, outcomes: Outcomes) -> Any:
        return self._agents[place, tuple(k for _, k in sorted(outcomes.items()))]

    def _add_copy(self, block: Any, variable: Any, outcomes: Outcomes) -> None:
        """A bound that moves with a draw which the player has not seen must hold after each."""
        for n in self.draws_in(*_written_ends(variable.domain)):
            raise UnsupportedError(
                f"The domain of '{self._titles[id(variable)]}' is a RangeSet in "
                f"'{self.lotteries[n].name}', and Pyomo fixes it before Chance draws that. Use "
                "bounds= instead, with domain=Integers for whole numbers."
            )
        copy = pyo.Var(domain=variable.domain)
        block.add_component(f"copy{len(self._copies)}", copy)
        copy.set_value(variable.value, skip_validation=True)
        self._copies[id(variable), tuple(k for _, k in sorted(outcomes.items()))] = copy
        self.names[id(copy)] = self._name(variable, outcomes)
        for end, setter, tightest in (
            (variable.lower, copy.setlb, NPV_MaxExpression),
            (variable.upper, copy.setub, NPV_MinExpression),
        ):
            ends = [self.after(end, case) for case in self.outcomes(self.draws_in(end), outcomes)]
            setter(ends[0] if len(ends) == 1 else tightest(ends))

    def _fill(self, party: Party, outcomes: Outcomes) -> None:
        """A coalition's weights go inside the expectation if a draw moves them."""
        drawn = self.draws_in(*party.weights)
        for case in self.outcomes(drawn, outcomes) if drawn else ():
            weights_for([party] * len(party.weights), [self.after(w, case) for w in party.weights])
        for place, weight in zip(party.places, party.weights, strict=True):
            agent, objective = self._agent(place, outcomes), place.member.objective
            agent.objective = pyo.Objective(
                expr=self.expected(weight * objective.expr if drawn else objective.expr, outcomes),
                sense=objective.sense,
            )
            for constraint in place.constraints:
                self._add_constraint(agent, constraint, outcomes)

    def _add_constraint(self, block: Any, constraint: Any, given: Outcomes) -> list[Any]:
        """It must hold after every draw."""
        relation, found = constraint.expr, []
        for outcomes in self.outcomes(self.draws_in(relation), given):
            sides = [self.after(side, outcomes) for side in relation.args]
            if all(isinstance(side, Real) for side in sides):
                # Pyomo takes no constraint between plain numbers.
                sides[0] = pyo.Expression(expr=sides[0])
                sides[0].construct()
            copy = pyo.Constraint(expr=relation.create_node_with_local_data(tuple(sides)))
            _attach(block, self._name(constraint, outcomes), copy)
            found.append(copy)
        return found

    def _stage(self, turn: Turn) -> Nash:
        members = {
            (party, tuple(outcomes.values())): self._party(party, outcomes)
            for party in turn.parties
            for outcomes in self.outcomes(self._known[party])
        }
        shared = [item for item in self.structure.shared if item.parties[0] in turn.parties]
        for item in shared:
            if item.variational and len({self._known[party] for party in item.parties}) > 1:
                raise UnsupportedError(
                    f"The players who share '{item.constraint.name}' see different draws, so it "
                    "has no common multiplier. Use variational=False."
                )
            if len(item.parties) < len(turn.parties) or item.variational != shared[0].variational:
                raise UnsupportedError(
                    f"With Chance, '{item.constraint.name}' must be shared by a whole stage, as "
                    "all its shared constraints are."
                )
        rules = [
            Rule(self.copy_of(rule.var, outcomes), self.after(rule.expr, outcomes))
            for rule in turn.rules
            for outcomes in self.outcomes(self._sees[id(rule.var)])
        ]
        return Nash(
            *members.values(),
            shared=[
                c for item in shared for c in self._add_constraint(self.model, item.constraint, {})
            ],
            rules=[*rules, *(copy for pair in turn.markets for copy in self._markets(pair))],
            variational=all(item.variational for item in shared),
        )

    def _markets(self, pair: Any) -> Iterator[Any]:
        from pyomo.mpec import Complementarity, complements

        for outcomes in self.outcomes(self._sees[id(boxed_form(pair)[1])]):
            copy = Complementarity(
                expr=complements(*(self.after(side, outcomes) for side in pair._args))
            )
            name = f"{self._titles[id(pair)]} given {self.draws.label(outcomes)}"
            _attach(self.model, name, copy)
            yield copy

    def _party(self, party: Party, outcomes: Outcomes) -> Any:
        if not party.sides:
            agents = [self._agent(place, outcomes) for place in party.places]
            if not isinstance(party.source, Coalition):
                return agents[0]
            return Coalition(
                *agents, weights=None if self.draws_in(*party.weights) else party.weights
            )
        given = party.source.disagreement
        if isinstance(given, Form) or hasattr(type(given), "payoff"):
            raise UnsupportedError(
                "With Chance, a Bargain's disagreement must be numbers or expressions."
            )
        fallbacks = [
            self.expected(payoff, outcomes)
            for payoff in per_party(party.sides, given, "disagreement")
        ]
        sides = [self._party(side, outcomes) for side in party.sides]
        given = party.source.weights
        powers = [1.0] * len(sides) if given is None else per_party(party.sides, given, "weights")
        if hidden := self._hidden(self.draws_in(*powers), party):
            raise UnsupportedError(
                f"The weights of the bargain of '{party.name}' depend on '{hidden}', which its "
                "sides do not see. Draw it before they bargain, and let them see it."
            )
        (case,) = self.outcomes(self.draws_in(*powers), outcomes)
        return Bargain(
            *sides, disagreement=fallbacks, weights=[self.after(w, case) for w in powers]
        )


def _written_ends(domain: Any) -> list[Any]:
    """What a RangeSet was declared with. Pyomo keeps it, but uses only the numbers of that time."""
    bounds = getattr(getattr(getattr(domain, "_init_bounds", None), "_init", None), "val", ())
    return [*getattr(domain, "_init_data", [()])[0], *(bounds if isinstance(bounds, tuple) else ())]


def _attach(block: Any, name: str, component: Any) -> None:
    while hasattr(block, name):
        name += "_"
    block.add_component(name, component)


def _decides(party: Party) -> bool:
    return any(not variable.fixed for place in party.places for variable in place.variables)
