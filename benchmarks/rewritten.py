"""Solves seeded games with ties in five writings each, and compares the answers with each other and
with a closed form.

Usage: python benchmarks/rewritten.py FIRST COUNT [--seconds S]

COUNT is the number of seeds, so 400 gives 2,000 games. It exits with 1 if two `global` answers
disagree, or if one is wrong.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from rewritten_games import WRITINGS, Answer, answer, differ, disagree, generate  # noqa: E402

FAULTS = {"global": "wrong global values", "local": "wrong local points", "crash": "crashes"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--seconds", type=float, default=5)
    arguments, labels, started = parser.parse_args(), Counter[str](), time.perf_counter()
    seeds: dict[str, list[int]] = {
        name: [] for name in ("disagreements", *FAULTS.values(), "no answer")
    }
    for seed in range(arguments.first, arguments.first + arguments.count):
        family, answers = generate(seed), []
        for writing in WRITINGS:
            try:
                found = answer(family, writing, time_limit=arguments.seconds)
            except Exception as error:
                print(f"{seed} {writing}: {error!r}")
                found = Answer("crash")
            answers.append(found)
            labels[found.label] += 1
            if differ(found.value, family.value):
                seeds[FAULTS.get(found.label, "no answer")].append(seed)
                print(
                    f"{seed} {writing} ({family.kind}): {found.label}, "
                    f"{found.value:.6g} instead of {family.value:.6g}",
                    flush=True,
                )
        if disagree(answers):
            seeds["disagreements"].append(seed)
    print(f"games: {labels.total()}, in {time.perf_counter() - started:.0f} s")
    print(f"equilibrium: {labels['global'] + labels['local']}")
    print(f"global: {labels['global']}")
    for name, where in seeds.items():
        print(f"{name}: {len(where)}" + (f", seeds {sorted(set(where))}" if where else ""))
    return int(bool(seeds["disagreements"] or seeds[FAULTS["global"]]))


if __name__ == "__main__":
    sys.exit(main())
