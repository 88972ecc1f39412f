"""Drawn Params get their outcomes everywhere, and only outcomes that can happen count."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import chaingame as cg
from chaingame._reductions.chance import Expansion
from games import blocks, maximise, require, solved


def with_params(m, **values):
    for name, value in values.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    return m


def guesser(**values):
    """It chooses the expectation of `x`, given what it sees."""
    m = with_params(blocks(a=(-50, 50)), x=99, y=99, **values)
    maximise(m.a, -((m.a.v - m.x) ** 2))
    return m


def test_a_noisy_signal_is_read_by_bayes_rule():
    m = guesser(noise=1, prior=0.25)
    state = cg.Chance(m.x, [(0, m.prior), (2, 1 - m.prior)], seen_by=[])
    game = cg.Sequential(state, cg.Chance(m.y, [m.x - m.noise, m.x + m.noise]), m.a)
    solution = solved(game, proof="global")
    assert [solution.given(m.y, y)[m.a.v] for y in (-1, 1, 3)] == approx([0, 1.5, 2])
    assert solution.given(m.y, 1)[m.x] == approx(1.5)
    assert solution.given(m.x, 0)[m.a.v] == approx(0.75)
    assert solution.given(m.y, 1).derivative(m.a.v, m.prior) == approx(-2)
    assert list(solution.to_frame(outcomes=True)["probability"]) == [1 / 8, 1 / 8, 3 / 8, 3 / 8]
    with pytest.raises(cg.ChaingameError, match="3 is not an outcome of 'y'"):
        solution.given(m.x, 0).given(m.y, 3)
    # The signal hides the state only where two of its outcomes are equal.
    rows = cg.sweep(game, m.noise, [0.5, 1, 0, 1, 2])
    assert list(rows["a.payoff"]) == approx([0, -0.375, 0, -0.375, 0])


@pytest.mark.parametrize(
    ("outcomes", "slope"),
    [
        (lambda m: [(m.mean, 1 - m.risk), (m.mean - 2, m.risk)], -2),
        (lambda m: [m.mean - m.risk, m.mean + m.risk], 0),
    ],
)
def test_no_derivative_or_formula_where_the_outcomes_change(outcomes, slope):
    m = guesser(mean=10, risk=0)
    game = cg.Sequential(m.a, cg.Chance(m.x, outcomes(m)))
    solution = solved(game)
    for ask in (
        lambda: solution.derivative(m.a.v, m.risk),
        lambda: cg.derive(game),
        lambda: cg.derive(game, assume=["0 <= risk < 1"]),
    ):
        with pytest.raises(cg.ChaingameError, match="Give 'risk' another value"):
            ask()
    m.risk.value = 0.25
    assert solved(game).derivative(m.a.v, m.risk) == approx(slope, abs=1e-9)


def test_outcomes_that_differ_by_rounding_are_one():
    m = guesser()
    signal = cg.Chance(m.y, [m.x - 0.2, m.x + 0.2])
    game = cg.Sequential(cg.Chance(m.x, [0.1, 0.5], seen_by=[]), signal, m.a)
    assert solved(game).given(m.y, 0.3)[m.a.v] == approx(0.3)


def test_probabilities_follow_an_earlier_draw():
    m = guesser(z=99)
    first, second = cg.Chance(m.z, [0, 1]), cg.Chance(m.y, [0.5 * m.z, m.z], seen_by=[])
    third = cg.Chance(m.x, [(8, m.y), (4, 1 - m.y)], seen_by=[])
    solution = solved(cg.Sequential(first, second, third, m.a))
    assert [solution.given(m.z, z)[m.a.v] for z in (0, 1)] == approx([4, 7])
    assert solution.given(m.x, 8)[m.z] == 1
    solution.load()
    assert cg.verify(cg.Sequential(first, second, third, m.a)).holds


def test_a_move_that_reveals_nothing_new_is_no_signal():
    m = with_params(blocks(a=(0, 9), b=(0, 9)), x=0, y=0, spread=0.5)
    maximise(m.a, -((m.a.v - m.x) ** 2))
    maximise(m.b, -((m.b.v - m.a.v - m.y) ** 2))
    signal = cg.Chance(m.y, [m.x - m.spread, m.x + m.spread], seen_by=m.b)
    game = cg.Sequential(cg.Chance(m.x, [1, 3], seen_by=m.a), m.a, signal, m.b)
    assert solved(game).given(m.y, 2.5)[m.b.v] == approx(5.5)
    rows = cg.sweep(game, m.spread, [1, 0.5])
    assert "signalling" in rows["message"][0]
    assert rows["b.v"][1] == approx(4)


@pytest.mark.parametrize("other", ["x", "y"])
def test_outcomes_cannot_depend_on_a_draw_to_come(other):
    m = guesser()
    draws = cg.Chance(m.x, [m.component(other) + 1, 0]), cg.Chance(m.y, [1, 2])
    with pytest.raises(cg.ChaingameError, match=f"depend on '{other}', which has not been drawn"):
        cg.solve(cg.Sequential(*draws, m.a))


@pytest.mark.parametrize(("seen", "right"), [(None, [2, 6]), ([], [4, 4])])
def test_a_coalition_with_drawn_weights(seen, right):
    m = with_params(blocks(a=(0, 10), b=(0, 1)), w=0.9)
    maximise(m.a, -((m.a.v - 10) ** 2))
    maximise(m.b, m.b.v - m.a.v**2)
    both = cg.Coalition(m.a, m.b, weights=[m.w, 1 - m.w])
    solution = solved(cg.Sequential(cg.Chance(m.w, [0.2, 0.6], seen_by=seen), both))
    assert [solution.given(m.w, w)[m.a.v] for w in (0.2, 0.6)] == approx(right)
    assert solution.payoff(both) == approx(
        solution[m.w * m.a.objective + (1 - m.w) * m.b.objective]
    )
    with pytest.raises(cg.ChaingameError, match="at least 0"):
        cg.solve(cg.Sequential(cg.Chance(m.w, [0.2, 1.5], seen_by=seen), both))


def test_a_bargain_with_drawn_weights_and_fallbacks():
    m = with_params(blocks(a=(0, 12), b=None), w=-1, outside=0)
    maximise(m.a, m.a.v)
    maximise(m.b, 12 - m.a.v)
    deal = cg.Bargain(m.a, m.b, disagreement=[m.outside, 0], weights={"a": m.w, "b": 1})
    later = cg.Chance(m.outside, [m.w - 1, m.w + 1])
    solution = solved(cg.Sequential(cg.Chance(m.w, [1, 3]), deal, later))
    assert [solution.given(m.w, w)[m.a.v] for w in (1, 3)] == approx([6.5, 9.75])
    with pytest.raises(cg.ChaingameError, match="depend on 'w', which its sides do not see"):
        cg.solve(cg.Sequential(deal, cg.Chance(m.w, [1, 3])))


USES = {
    "bound": lambda m: (m.a.v.setub(m.x), m.a.v)[1],
    "range": lambda m: (require(m.a, pyo.inequality(0, m.a.v, m.x)), m.a.v)[1],
    "named": lambda m: (m.add_component("e", pyo.Expression(expr=m.x)), -((m.a.v - m.e) ** 2))[1],
    "condition": lambda m: -((m.a.v - pyo.Expr_if(m.x >= 4, 6, 2)) ** 2),
    "stock": lambda m: -((m.a.v - cg.expected_sales(m.x, [7, 9])) ** 2),
    "demand": lambda m: 2 * cg.expected_sales(m.a.v, [m.x, m.x + 1]) - 1.5 * m.a.v,
}


@pytest.mark.parametrize("use", USES)
def test_a_drawn_param_has_its_outcome_wherever_it_is_used(use):
    m = with_params(blocks(a=(0, 20)), x=5)
    maximise(m.a, USES[use](m))
    solution = solved(cg.Sequential(cg.Chance(m.x, [2, 6]), m.a))
    assert [solution.given(m.x, x)[m.a.v] for x in (2, 6)] == approx([2, 6])


def test_a_market_clears_after_each_outcome():
    m = with_params(blocks(a=(0, None)), x=5)
    m.price = pyo.Var()
    maximise(m.a, m.price * m.a.v - m.a.v**2 / 2)
    m.market = Complementarity(expr=complements(m.price >= 0, m.a.v - (m.x - m.price) >= 0))
    game = cg.Sequential(cg.Chance(m.x, [2, 6]), cg.Nash(m.a, rules=[m.market]))
    solution = solved(game)
    assert [solution.given(m.x, x)[m.price] for x in (2, 6)] == approx([1, 3])
    solution.load()
    assert cg.verify(game).holds


@pytest.mark.parametrize(
    "make", [lambda y: pyo.RangeSet(0, y), lambda y: pyo.RangeSet(bounds=(0, y))]
)
def test_a_domain_cannot_follow_a_draw(make):
    m = guesser()
    m.allowed = make(m.y)
    m.a.v.domain = m.allowed
    with pytest.raises(cg.ChaingameError, match="is a RangeSet in 'y'"):
        cg.solve(cg.Sequential(cg.Chance(m.y, [1, 2]), m.a))


def test_a_param_cannot_hold_a_draw():
    m = guesser()
    m.x = 2 * m.y
    with pytest.raises(cg.ChaingameError, match="'x' holds an expression"):
        cg.solve(cg.Sequential(cg.Chance(m.y, [1, 2]), m.a))


def test_a_draw_that_was_read_as_a_number_gets_a_note():
    m = guesser()
    m.stock = pyo.Var()
    m.stock.fix(m.y)
    require(m.a, m.a.v <= m.stock)
    notes = solved(cg.Sequential(cg.Chance(m.y, [1, 2]), m.a)).notes
    assert "Nothing in the game depends on 'y'" in " ".join(notes)


def test_a_drawn_param_that_is_left_over_is_refused(monkeypatch):
    m = guesser()
    m.a.v.setub(m.y)
    after = Expansion.after
    monkeypatch.setattr(Expansion, "after", lambda s, e, o: e if e is m.y else after(s, e, o))
    with pytest.raises(cg.ChaingameError, match="'y' is used in a place"):
        cg.solve(cg.Sequential(cg.Chance(m.y, [1, 2]), m.a))


def test_an_outcome_that_cannot_happen_does_not_count():
    m = with_params(blocks(a=(1, None)), x=5, p=0.7, q=0.3)
    m.a.v.setub(m.x)
    maximise(m.a, m.a.v + 8 / m.x)
    for outcomes in ({0: 0, 4: 0.7, 8: 0.3}, [(4, m.p), (8, m.q), (0, 1 - m.p - m.q)]):
        solution = solved(cg.Sequential(m.a, cg.Chance(m.x, outcomes)), proof="global")
        assert solution.payoff(m.a) == approx(5.7)
        assert len(solution.to_frame(outcomes=True)) == 2


@pytest.mark.parametrize("start", [0, 0.5])
def test_a_sweep_takes_outcomes_away_and_brings_them_back(start):
    m = with_params(blocks(a=(0, None)), x=5, p=start)
    require(m.a, m.a.v <= m.x)
    maximise(m.a, m.a.v)
    game = cg.Sequential(m.a, cg.Chance(m.x, [(3, m.p), (7, 1 - m.p)]))
    rows = cg.sweep(game, m.p, [0, 1e-13, 0, 1.5, 1, 0])
    assert list(rows["a.v"].fillna(-1)) == approx([7, 3, 7, -1, 3, 7])


def namesakes():
    a, b = firms = pyo.ConcreteModel(), pyo.ConcreteModel()
    for firm in firms:
        firm.cost, firm.q = pyo.Param(initialize=0, mutable=True), pyo.Var(bounds=(0, None))
    for firm in firms:
        maximise(firm, (12 - a.q - b.q - firm.cost) * firm.q)
    draws = cg.Chance(a.cost, [1, 5], seen_by=a), cg.Chance(b.cost, [1, 5], seen_by=b)
    return a, b, draws


def test_draws_and_decisions_of_one_name():
    a, b, draws = namesakes()
    game = cg.Sequential(*draws, cg.Nash(a, b))
    solution = solved(game)
    after = solution.given(a.cost, 1).given(b.cost, 5)
    assert (after[a.q], after[b.q]) == approx((4, 2))
    table = solution.to_frame(outcomes=True)
    assert list(table["player1.cost"]) == [1, 1, 5, 5]
    assert list(table["player2.cost"]) == [1, 5, 1, 5]
    assert len(set(solution.history.columns)) == 5
    assert solved(game, start=solution).given(b.cost, 1)[b.q] == approx(4)
    assert cg.verify(game, plans=[(firm.q, 4.5 - firm.cost / 2) for firm in (a, b)]).holds
    solution.load()
    assert cg.verify(game).holds
    stored = pickle.loads(pickle.dumps(solution))
    assert stored.given("player2.cost", 5).decisions("player2")["q"] == approx(2)
    with pytest.raises(cg.ChaingameError, match="Several models have a 'cost'"):
        stored.given(b.cost, 5)


def test_a_namesake_of_a_draw_is_not_that_draw():
    a, b, draws = namesakes()
    solution = solved(cg.Sequential(draws[0], cg.Nash(a, b)))
    with pytest.raises(cg.ChaingameError, match="belongs to another model"):
        solution.given(b.cost, 1)
    with pytest.raises(cg.ChaingameError, match="the name of several"):
        cg.solve(cg.Sequential(cg.Chance(a.cost, [1, 5], seen_by=a.name), cg.Nash(a, b)))


def test_outcomes_that_print_alike_keep_their_own_plans():
    m = guesser()
    m.a.objective.expr = -((m.a.v - 1e3 * (m.x - 1e9)) ** 2)
    game = cg.Sequential(cg.Chance(m.x, [1e9, 1e9 + 1 / 64]), m.a)
    solved(game).load()
    assert cg.verify(game).holds
