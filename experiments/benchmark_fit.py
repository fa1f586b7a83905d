"""Time a gradient in many settings, and a fit beside SciPy's L-BFGS-B.

    taskset -c 0 python experiments/benchmark_fit.py [--quick]

Prints Markdown. SciPy gets the faster of two solvers, and is stopped the moment that it comes
within 0.001 of the highest log-likelihood. Our time is that of the whole call, with the names in
the traces looked up and the standard errors found.
"""

import argparse
import tempfile
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from collections_generator import write_collection
from scipy_fit import likelihood_of
from timing import timed

import decoyjax as dj

ERROR, REPEATS = 1e-3, 2


class Case(NamedTuple):
    name: str
    path: Path
    many: list[str]
    """50 keys."""
    truth: dict[str, float]
    start: dict[str, float]
    """Both for 10 keys."""


def grid(folder: Path, side: int) -> Case:
    rng = np.random.default_rng(0)
    cells = [f'"{n // side},{n % side}"' for n in rng.permutation(side * side)]
    text = f"model.grid = {{ rows = {side}, cols = {side} }}\nattacker.temperature = 0.02\n"
    text += "[targets]\n" + "".join(f"{cell} = 1.0\n" for cell in cells[:47])
    text += "[start]\n" + "".join(f"{cell} = 0.0625\n" for cell in cells[47:63])
    (path := folder / "grid.toml").write_text(text + "[objective]\ntarget = -1.0")
    rewards = [f"targets.{cell}" for cell in cells[:47]]
    start = {"discount": 0.95, "model.grid.slip": 0.1, "attacker.temperature": 0.02}
    truth = dict(zip(start, [0.92, 0.15, 0.03], strict=True))
    # The rewards of the targets that attacks reach most, since those can be estimated.
    ends = Counter(x.next_state for x in dj.sample_traces(dj.load_problem(path), 500))
    wanted = sorted(rewards, key=lambda key: -ends[key.split('"')[1]])[:7]
    truth |= {key: rng.uniform(0.8, 1.3) for key in wanted}
    return Case("grid", path, [*start, *rewards], truth, start | dict.fromkeys(wanted, 1.0))


def directory(folder: Path, staff: int) -> Case:
    write_collection(folder / "collection.zip", staff)
    text = 'model = { bloodhound = "collection.zip", detection = 0.3 }\nobjective.target = -1.0\n'
    (path := folder / "directory.toml").write_text(text + "attacker.temperature = 0.05")
    rng, problem = np.random.default_rng(0), dj.load_problem(path)
    used = Counter(step.action for step in dj.sample_traces(problem, 2000))
    kinds = Counter(action.split()[0] for action in used.elements())
    start = {f"model.probabilities.{kind}": 0.7 for kind, _ in kinds.most_common(8)}
    truth = {key: rng.uniform(0.4, 0.95) for key in start}
    start |= {"model.detection": 0.3, "attacker.temperature": 0.05}
    truth |= {"model.detection": 0.2, "attacker.temperature": 0.08}
    actions = [f'model.probabilities."{action}"' for action, _ in used.most_common(40)]
    return Case("directory", path, [*start, *actions], truth, start)


def value(parameters: Any, game: dj.Game) -> jax.Array:
    return game.with_parameters(parameters).defender_value({})


def gradient_row(case: Case) -> list[str]:
    problem = dj.load_problem(case.path)
    plain, game = dj.Game.from_problem(problem), dj.Game.from_problem(problem, free=case.many)
    arguments = (game.parameters, game)
    programs = [partial(plain.defender_value, {}), partial(jax.jit(value), *arguments)]
    programs.append(partial(jax.jit(jax.value_and_grad(value)), *arguments))
    # They take turns, so that a busy moment of the machine slows them all.
    turns = [
        [timed(lambda f=f: jax.block_until_ready(f()), 3)[1] for f in programs] for _ in "12345"
    ]
    fixed, free, both = np.min(turns, axis=0)
    cells = [f"{len(problem.attackers[0].graph.states):,}", f"{len(case.many)}"]
    return [*cells, *(f"{1e3 * x:.3g}" for x in (fixed, free, both)), f"**{both / fixed:.1f}x**"]


def fit_row(case: Case, episodes: int, quick: bool) -> list[str]:
    traces = dj.sample_traces(dj.load_problem(case.path, case.truth), episodes)
    ours = partial(dj.fit, dj.load_problem(case.path, case.start), traces, case.start)
    found, cold = timed(ours, 0)
    times = [timed(partial(ours, starts=n), REPEATS)[1] for n in ([4] if quick else [1, 4])]
    theirs, enough = likelihood_of(case.path, case.start, traces), found.log_likelihood - ERROR
    start = np.array([*case.start.values()])
    bounds = [(1e-3, 10 if "targets" in x else 0.499 if "slip" in x else 0.999) for x in case.start]
    cells = [f"{len(traces):,}", f"{cold:.0f}", *(f"{x:.3g}" for x in times)]
    for gradient in (False, True):
        runs = [
            timed(partial(replace(theirs, newton=x).fit, start, bounds, enough, gradient), gradient)
            for x in (False, True)
        ]
        height, seconds = min(runs, key=lambda run: (run[0] < enough, run[1]))
        assert found.converged and height < found.log_likelihood + ERROR
        short = f", {found.log_likelihood - height:.2g} short" if height < enough else ""
        cells += [f"{seconds:.3g}{short}", " and ".join(f"**{seconds / x:.1f}x**" for x in times)]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small fit")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as name, jax.enable_x64(True):
        folder = Path(name)
        cases = [grid(folder, 9)] if quick else [grid(folder, 56), directory(folder, 3000)]
        if not quick:
            print(
                "| model | states | keys | value (ms) | with free keys | and gradient | in values |"
            )
            for case in cases:
                print("|", " | ".join([case.name, *gradient_row(case)]), "|", flush=True)
        print("\n| model | steps | first call (s) | 1 start | 4 starts ", end="")
        print("| SciPy, differences | speed-up | SciPy, gradient | speed-up |")
        for case in cases:
            row = fit_row(case, 300 if quick else 2000, quick)
            print("|", " | ".join([case.name, *row]), "|", flush=True)


if __name__ == "__main__":
    main()
