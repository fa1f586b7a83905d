"""Choose tripwires and fixes on generated directories, beside the usual ways of doing so.

    python experiments/compare_measures.py [--quick] [--table few|many]

Prints Markdown. Each cell is the breach probability, and the seconds without compilation.
"""

import argparse
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from baselines import Chooser
from cut_baselines import Interdictor
from directories import directory
from timing import timed

import decoyjax as dj
from decoyjax.cli.common import without_native_output

BREACH = {"decoy": 0.0, "target": -1.0, "discount": 1.0}
BOTH = [{"name": "blind"}, {"name": "aware", "aware": True}]
TRIPWIRES, FIXES = {"count": 5, "catch": 0.9}, {"count": 5}
GAMES: dict[str, dict[str, Any]] = {
    "tripwires, blind": {"defense": {"tripwires": TRIPWIRES | {"count": 10}}, "objective": BREACH},
    "both, zero-sum": {
        "defense": {"tripwires": TRIPWIRES, "fixes": FIXES},
        "objective": {"decoy": 0.0, "target": -1.0},
        "attacker": {"aware": True, "temperature": 0},
    },
    "both, two types": {
        "defense": {"tripwires": TRIPWIRES, "fixes": FIXES},
        "objective": BREACH,
        "attackers": BOTH,
    },
}
MANY = {700: [10, 20, 40], 4000: [10, 30, 100, 200], 20000: [30, 100, 300, 600]}
"""Counts of fixes, by the size of the directory."""
GAP, TIME_LIMIT, RANDOM_DRAWS = 1e-4, 20.0, 10


class ProgramAlone(dj.Method):
    """No search: it takes whatever defense the mixed-integer program of `certify` finds."""

    def search(self, search: dj.Search) -> Mapping[str, Any]:
        return search.game.encode()

    def refine(
        self, search: dj.Search, x: Mapping[str, Any], suggestions: Sequence[Mapping[str, Any]]
    ) -> Mapping[str, Any]:
        return suggestions[0]


def row(graph: dj.AttackGraph, game: str, quick: bool) -> str:
    problem = dj.Problem(graph, **GAMES[game])
    # The SciPy code knows only soft attackers, so it plans against one.
    soft = {"attacker": GAMES[game].get("attacker", {}) | {"temperature": 0.01}}
    chooser, rng = Chooser(dj.Problem(graph, **GAMES[game] | soft)), np.random.default_rng(0)

    cell = partial(_cell, problem)
    draws = [
        dj.evaluate(problem, chooser.defense(chooser.random(rng))) for _ in range(RANDOM_DRAWS)
    ]
    cells = [
        f"{dj.evaluate(problem).target_probability:.2%}",
        f"{np.mean([draw.target_probability for draw in draws]):.2%}",
        cell(lambda: chooser.defense(chooser.busiest())),
        cell(lambda: chooser.defense(chooser.greedy()), 3),
        cell(lambda: dj.design(problem, restarts=0).defense, 3),
        cell(lambda: dj.design(problem, restarts=1 if quick else None).defense),
    ]
    exact, seconds = timed(
        lambda: dj.design(problem, method=ProgramAlone(), certify=GAP, time_limit=TIME_LIMIT), 0
    )
    cells.append(
        f"{exact.target_probability:.2%} in {seconds:.1f} s" + ", proved" * bool(exact.certified)
    )
    return f"| {len(graph.states):,} | {game} | {' | '.join(cells)} |"


def rows_of_many(graph: dj.AttackGraph, counts: Sequence[int]) -> Iterator[str]:
    """Fixes alone."""
    for count in counts:
        problem = dj.Problem(graph, defense={"fixes": {"count": count}}, objective=BREACH)
        chooser, interdictor = Chooser(problem), Interdictor(problem)
        choices = [
            lambda: chooser.defense(chooser.busiest()),  # noqa: B023
            partial(interdictor.cut, count),
            partial(interdictor.relaxation, count),
        ]
        cells = [_cell(problem, choose, 0) for choose in choices]
        if count == counts[0]:
            dj.design(problem, effort=0.01)  # To compile.
        result, seconds = timed(partial(dj.design, problem), 0)
        cells += [f"{result.target_probability:.2%} in {seconds:.2f} s"]
        cells += [f"{max(-(result.upper_bound or 0), 0):.2%}"]
        yield f"| {len(graph.states):,} | {count} | {' | '.join(cells)} |"


def _cell(problem: dj.Problem, choose: Callable[[], dj.Defense], repeats: int = 1) -> str:
    defense, seconds = timed(choose, repeats)
    return f"{dj.evaluate(problem, defense).target_probability:.2%} in {seconds:.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare ways of choosing tripwires and fixes.")
    parser.add_argument("--quick", action="store_true", help="one small case")
    parser.add_argument("--table", choices=["few", "many"], help="only this table")
    given = parser.parse_args()
    for name, table in {"few": few_measures, "many": many_fixes}.items():
        if given.table in (None, name):
            table(given.quick)


def many_fixes(quick: bool) -> None:
    print("| states | fixes | busiest | minimum cut | rounded relaxation | ours | our bound |")
    print("|---" * 7 + "|")
    for size, counts in {120: [10]}.items() if quick else MANY.items():
        with without_native_output():
            lines = [*rows_of_many(directory(size, 0), counts)]
        print(*lines, sep="\n", flush=True)


def few_measures(quick: bool) -> None:
    print(
        "| states | game | none | random | busiest | SciPy greedy | ours, greedy | ours | program |"
    )
    print("|---" * 9 + "|")
    for size, seed in [(120, 0)] if quick else [(700, 0), (700, 1), (4000, 0)]:
        for game in [*GAMES][: 1 if quick else None]:
            with without_native_output():
                line = row(directory(size, seed), game, quick)
            print(line, flush=True)


if __name__ == "__main__":
    main()
