"""However a game with a tie is written, its answer is the same."""

from functools import cache

import pytest
from pytest import approx

from rewritten_games import TOLERANCE, WRITINGS, Answer, answer, disagree, generate

# The tie takes one decision in 24, 25 and 32, two in 22 and 23, and three in 55. In 22 the leader
# avoids it. 24 has three stages, and 25 a split order.
SEEDS = [22, 23, 24, 25, 32, 55]


@cache
def answers(seed):
    family = generate(seed)
    return [answer(family, writing) for writing in WRITINGS]


@pytest.mark.parametrize("seed", SEEDS)
def test_every_writing_has_the_value_of_the_closed_form(seed):
    found = answers(seed)
    assert {each.label for each in found} <= {"global", "local"}
    assert not disagree(found)
    right = [generate(seed).value] * len(WRITINGS)
    assert [each.value for each in found] == approx(right, rel=TOLERANCE)


def test_some_game_is_proved_in_two_writings():
    assert any(sum(each.label == "global" for each in answers(seed)) > 1 for seed in SEEDS)


def test_only_proved_answers_can_disagree():
    assert disagree([Answer("global", 4), Answer("global", 7.75)])
    assert not disagree([Answer("local", 4), Answer("global", 7.75)])
