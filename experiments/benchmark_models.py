"""Time models given by their successors, and the average reward, beside plain loops in JAX.

    python experiments/benchmark_models.py [--quick] [--only inventory|mazes|average]

Prints Markdown. Every answer must be within 1e-6 of the other side's, or of the exact gain.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import textbook_baselines as baselines
import textbook_models as models
from benchmark_solvers import ERROR, fastest, heading, ms, show
from benchmark_textbook import Contender, jitted, jitted_baseline, seconds_of
from example_inventory import demand_chances, tabulate
from example_mazes import successors
from textbook_models import Textbook

import decoyjax as dj

DISCOUNT = 0.99
ORDERS, DEMANDS = 11, 14
RUNS = 2


def agree(name: str, ours: np.ndarray, theirs: np.ndarray) -> None:
    error = np.abs(np.asarray(ours) - np.asarray(theirs)).max()
    if not error <= 2 * ERROR:
        raise SystemExit(f"{name}: the answers differ by {error:.2g}.")


def whole_inventory(
    side: str, shelf_life: int, temperature: float
) -> tuple[np.ndarray, float, float]:
    """The values, the seconds from the step function on, and the process's peak GB."""

    def solve(next_state: jax.Array, chances: np.ndarray, reward: jax.Array) -> jax.Array:
        mdp = dj.MDP.from_successors(next_state, chances, discount=DISCOUNT)
        return dj.solve_soft(mdp, reward, temperature, ERROR).value

    with jax.enable_x64(True):
        # Loading the solvers and the compiler is no part of either side's time.
        jax.block_until_ready((dj.solve_soft, jnp.zeros(1) + 1))
        began = time.perf_counter()
        chances = demand_chances(DEMANDS)
        next_state, reward = tabulate(shelf_life, ORDERS, chances)
        if side == "ours":
            value = solve(next_state, chances, reward)
        elif side == "ours under jit":
            value = jax.jit(solve)(next_state, chances, reward)
        else:
            model = Textbook(chances, next_state, reward, DISCOUNT, temperature)
            value = jitted_baseline(baselines.value_iteration, model)(ERROR)
        value = np.asarray(value)
        seconds = time.perf_counter() - began
    unit = 1 if sys.platform == "darwin" else 1024
    return value, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def inventory_table(quick: bool) -> None:
    heading("inventory", "states", "ours (s)", "peak GB", "JAX sweeps (s)", "peak GB", "speed-up")
    shelf_life = 2 if quick else 5
    for name, temperature in [("hard", 0.0), ("soft", 0.1)][: 1 if quick else None]:

        def run(side: str, temperature: float = temperature) -> tuple[np.ndarray, float, float]:
            whole = partial(whole_inventory, side, shelf_life, temperature)
            if quick:
                return whole()
            return min((in_new_process(whole) for _ in range(RUNS)), key=lambda result: result[1])

        theirs, their_seconds, their_peak = run("sweeps")
        for side, label in [("ours", name), ("ours under jit", f"{name}, built under `jit`")]:
            ours, seconds, peak = run(side)
            agree(label, ours, theirs)
            figures = [f"{x:.1f}" for x in (seconds, peak, their_seconds, their_peak)]
            show([label, f"{len(ours):,}", *figures, f"**{their_seconds / seconds:.2f}x**"])


def in_new_process(run: partial) -> tuple[np.ndarray, float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(run).result()


def maze_table(quick: bool) -> None:
    heading("mazes under one vmap", "ours (ms)", "JAX sweeps (ms)", "speed-up")
    for count, side in [(2, 3)] if quick else [(256, 8), (256, 20)]:
        rng = np.random.default_rng(0)
        walls = jnp.asarray(rng.random((count, side, side)) < 0.2)
        next_state = jax.vmap(successors)(walls)
        reward = np.repeat(rng.normal(size=(count, side * side, 1)), 4, axis=2)

        def ours(next_state: jax.Array, reward: jax.Array, tol: float) -> jax.Array:
            return dj.solve_soft(dj.MDP.from_successors(next_state, 1.0), reward, 0.1, tol).value

        def sweeps(next_state: np.ndarray, reward: np.ndarray, tol: float) -> jax.Array:
            model = Textbook(np.ones((1, 1, 1)), next_state, reward, 0.95, 0.1)
            return baselines.value_iteration(model, tol)

        sides = [jitted(jax.vmap(f, (0, 0, None)), next_state, reward) for f in (ours, sweeps)]
        agree("mazes", *(run(ERROR) for run in sides))
        compare(f"{count} of side {side}", *sides)


def average_table(quick: bool) -> None:
    heading("average reward", "ours (ms)", "relative value iteration (ms)", "speed-up")
    cases = {
        "dense, 400 x 8": partial(models.random_dense, 400, 8),
        "dense, slow to mix, 360 x 5": partial(models.circle, 360, 5),
        "Garnet, 4,000 x 8": partial(models.garnet, 4000, 8, 5),
        "engine replacement, 200 x 2": partial(models.engine_replacement, 200),
        "queue, 1,501 x 5": partial(models.queue, 1500, 5),
        "inventory, 251 x 41": partial(models.inventory, 250, 40, 24),
        "slippery grid, side 15": partial(models.slippery_grid, 15),
    }
    if quick:
        cases = {"queue, 6 x 2": partial(models.queue, 5, 2)}
    for name, build in cases.items():
        model = build()
        ours = jitted(partial(our_gain, model), model.mdp(), model.reward)
        theirs = jitted_baseline(baselines.relative_value_iteration, model)
        agree(name, ours(ERROR), theirs(ERROR))
        compare(name, ours, theirs)


def our_gain(model: Textbook, mdp: dj.MDP, reward: jax.Array, tol: float) -> jax.Array:
    solution = dj.solve_average(mdp, reward.reshape(mdp.choice_shape), model.temperature, tol)
    return jnp.where(solution.converged, solution.gain, jnp.nan)


def compare(name: str, ours: Contender, theirs: Contender) -> None:
    took = fastest({"ours": partial(seconds_of, ours), "theirs": partial(seconds_of, theirs)})
    show([name, ms(took["ours"]), ms(took["theirs"]), f"**{took['theirs'] / took['ours']:.1f}x**"])


def main() -> None:
    tables = {"inventory": inventory_table, "mazes": maze_table, "average": average_table}
    parser = argparse.ArgumentParser(description="Time successors and the average reward.")
    parser.add_argument("--quick", action="store_true", help="tiny models")
    parser.add_argument("--only", choices=tables, help="one table")
    options = parser.parse_args()
    with jax.enable_x64(True):
        for name in [options.only] if options.only else tables:
            tables[name](options.quick)


if __name__ == "__main__":
    main()
