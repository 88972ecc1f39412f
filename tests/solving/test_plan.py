"""The plan of steps, and what a user sees of it."""

from pathlib import Path

import chaingame as cg
from chaingame._plan.table import PLAN
from games import channel, solved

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
