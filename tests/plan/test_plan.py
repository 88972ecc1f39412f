"""The plan of steps, and what a user sees of it."""

import ast
import random
from collections import defaultdict
from pathlib import Path

import pytest
from pytest import approx

import chaingame as cg
from chaingame._plan.table import PLAN
from games import channel, over_region, solved, three_firms, tiers

SOURCE = Path(cg.__file__).parent


def test_explain_names_each_prover_and_why_it_does_not_apply(cli):
    text = " ".join(cli("explain", "perishable").out.split())
    assert "producer chooses" in text and "first-order conditions" in text
    assert "not regimes, because" in text


def test_a_solution_lists_its_steps(capfd):
    solution = solved(channel()[1], log=True)
    proofs = [step.player for step in solution.steps if step.found == "a proof"]
    assert proofs == ["shop", "maker"] and f"step: {solution.steps[-1]}" in capfd.readouterr().err


def test_a_local_answer_says_what_would_help():
    assert "proof_time" in solved(channel()[1], proof="local", proof_time=0).message


def test_the_architecture_page_lists_every_step():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    assert not [entry.step.name for entry in PLAN if f"| {entry.step.name} |" not in page]


def test_no_step_assigns_to_a_question():
    def is_question(node):
        return isinstance(node, ast.Name) and node.id in ("lead", "reply", "question")

    changes = [
        f"{file.name}:{node.lineno}"
        for package in ("_provers", "_searches", "_subgame")
        for file in (SOURCE / package).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and is_question(node.value)
        if isinstance(node.ctx, ast.Store) or node.attr in ("take", "offer", "tried", "signals")
    ]
    assert not changes


@pytest.mark.parametrize("seed", range(3))
def test_the_provers_in_any_order_give_the_same_verdicts(seed, monkeypatch):
    games = [
        channel()[1],
        over_region()[1],
        cg.Sequential(*tiers(3)[1]),
        cg.Nash(three_firms().firm),
    ]
    before = [solved(game, proof="global") for game in games]
    provers = [entry for entry in PLAN if entry.step.kind == "prover"]
    random.Random(seed).shuffle(provers)
    order = [provers.pop() if entry.step.kind == "prover" else entry for entry in PLAN]
    monkeypatch.setattr("chaingame._plan.table.PLAN", order)
    for game, known in zip(games, before, strict=True):
        first = known.players[0]
        assert solved(game, proof="global").payoff(first) == approx(known.payoff(first), rel=1e-4)


def test_constants_of_one_name_do_not_differ():
    values = defaultdict(set)
    for file in (file for file in SOURCE.rglob("*.py") if "models" not in file.parts):
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "").isupper():
                values[node.targets[0].id.lstrip("_")].add(ast.unparse(node.value))
    assert not [name for name, found in values.items() if len(found) > 1]
