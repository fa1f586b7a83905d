"""Time warm solves beside other solvers, all at the same error in the values.

    python experiments/benchmark_solvers.py [--quick] [--only WORD]

Prints Markdown. The NASim model, mdpsolver and Storm need the peers extra.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from benchmark_import import best_time, default_scenario
from peers import Model, Peer, hard_peers, scipy_loop
from scipy import sparse

import decoyjax as dj

ERROR = 1e-6


def from_file(text: str) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "problem.toml").write_text(text)
        seen = dj.best_response(dj.load_problem(Path(folder, "problem.toml")))
    return Model(
        seen.transitions, seen.state_of_choice, seen.reward, seen.discount, seen.temperature
    )


def grid(side: int, discount: float, temperature: float) -> Model:
    """Three targets, and a sensor on one cell in a hundred."""
    cells = np.random.default_rng(0).choice(side * side, 4 + side * side // 100, replace=False)
    start, *names = (f"{cell // side},{cell % side}" for cell in cells)
    return from_file(
        f'discount = {discount}\nstart = "{start}"\nsensors = {json.dumps(names[3:])}\n'
        f"model.grid = {{ rows = {side}, cols = {side} }}\nattacker.temperature = {temperature}\n"
        + "".join(f'targets."{name}" = 1.0\n' for name in names[:3])
    )


def nasim(temperature: float) -> Model:
    return from_file(
        f"model.nasim = {json.dumps(str(default_scenario()))}\nmodel.detection = 0.5\n"
        f"attacker.temperature = {temperature}"
    )


def layered(layers: int, width: int, temperature: float) -> Model:
    """Six exploits a host, each of which moves one layer on, is retried, or raises the alarm."""
    rng, size = np.random.default_rng(0), layers * width
    owner = np.repeat(np.arange(size - width), 6)
    onward = (owner // width + 1) * width + rng.integers(width, size=len(owner))
    success = rng.uniform(0.3, 0.9, len(owner))
    chances = np.concatenate([success, 0.9 * (1 - success), 0.1 * (1 - success)])
    targets = np.concatenate([onward, owner, np.full(len(owner), size)])
    P = sparse.csr_array((chances, (np.tile(np.arange(len(owner)), 3), targets)))
    reward = 100.0 * success * (onward >= size - width) - 0.1 * rng.random(len(owner))
    return Model(P, owner, reward, 0.95, temperature)


def models(quick: bool) -> Iterator[tuple[str, Callable[[], Model]]]:
    for kind, heat in [("soft", 1.0), ("hard", 0.0)]:
        if not quick:
            yield f"{kind}, layered", partial(layered, 25, 2000, heat / 10)
        if find_spec("nasim") and not quick:
            yield f"{kind}, NASim", partial(nasim, heat)
        for discount in [0.95] if quick else [0.95, 0.999]:
            yield (
                f"{kind}, grid at {discount}",
                partial(grid, 6 if quick else 316, discount, heat / 100),
            )


def warm(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float, float]:
    """The result, the seconds to compile, and the best of ten runs."""
    began = time.perf_counter()
    compiled = jax.jit(function).lower(*arguments).compile()
    compiling = time.perf_counter() - began
    seconds = best_time(lambda: jax.block_until_ready(compiled(*arguments)), 10)
    return compiled(*arguments), compiling, seconds


def at_equal_error(peer: Peer, exact: np.ndarray, best: float) -> float:
    """The time at the loosest tolerance that meets the error, which is the peer's best case.

    A peer that has fallen far behind the `best` is not run again, so its time is a lower bound.
    """
    for tol in 10.0 ** -np.arange(4, 14):
        value, seconds = peer(tol)
        if seconds > 2 * best:
            return seconds
        if np.abs(value - exact).max() <= ERROR:
            return min(seconds, peer(tol)[1])
    return np.inf


def row(name: str, model: Model) -> str:
    mdp = dj.MDP.from_sparse(model.transitions, model.state_of_choice, discount=model.discount)
    reward, heat = jax.device_put(model.reward), model.temperature

    def solve(mdp: dj.MDP, reward: jax.Array, tol: float) -> dj.Solution:
        return dj.solve_soft(mdp, reward, heat, tol)

    def outcome(reward: jax.Array, mdp: dj.MDP, score: jax.Array) -> jax.Array:
        return mdp.initial @ dj.policy_value(
            mdp, solve(mdp, reward, ERROR).policy, score, tol=ERROR
        )

    # SciPy's loop stops only if it agrees with this, which checks it.
    exact = np.asarray(solve(mdp, reward, 0.0).check().value)
    found, compiling, ours = warm(lambda m, r: solve(m, r, ERROR).value, mdp, reward)
    others = {"SciPy": scipy_loop(model, exact, ERROR)[1]}
    if others["SciPy"] < 3:
        others["SciPy"] = min(others["SciPy"], scipy_loop(model, exact, ERROR)[1])
    for label, peer in () if heat else hard_peers(model):
        others[label] = at_equal_error(peer, exact, min(others.values()))
    fastest, gradient = min(others, key=others.__getitem__), ""
    if heat:
        score = jax.device_put(1.0 * (model.reward > 0.5))
        gradient = f"{warm(jax.value_and_grad(outcome), reward, mdp, score)[2] / ours:.1f}x"
    rest = "; ".join(f"{label} {1e3 * s:,.0f}" for label, s in others.items() if label != fastest)
    return (
        f"| {name} | {mdp.num_states:,} | {compiling:.1f} | {1e3 * ours:,.1f} "
        f"| {np.abs(found - exact).max():.0e} | {fastest} {1e3 * others[fastest]:,.0f} "
        f"| **{others[fastest] / ours:.1f}x** | {gradient} | {rest} |"
    )


def bandwidth(side: int) -> str:
    """The bytes that a sweep of a grid must move each second, beside those of a streaming loop."""
    P, owner, reward, _, _ = grid(side, 0.95, 0.01)
    mdp, reward = dj.MDP.from_sparse(P, owner, solver="iterative"), jax.device_put(reward)
    # A lone linear sweep is no part of the public API.
    rows: Any = mdp._backend.outgoing  # pyright: ignore[reportAttributeAccessIssue]
    weights, long = jnp.full(rows.slots, 0.2), jnp.ones(30 * mdp.num_states)

    def rate(step: Callable[..., Any], start: jax.Array, size: int, *data: Any) -> float:
        def repeat(x: jax.Array, data: Any) -> jax.Array:
            once = step(*data)
            return jax.lax.fori_loop(0, 50, lambda _, x: once(x), x)

        return 50 * size / warm(repeat, start, data)[2] / 1e9

    def linear(rows: Any, weights: jax.Array, b: jax.Array) -> Any:
        product = rows.product(weights, b)
        return lambda x: b + product(x)

    def bellman(mdp: dj.MDP, reward: jax.Array) -> Any:
        return lambda x: dj.soft_backup(mdp, reward, x, 0.01)

    x, states = jnp.ones(mdp.num_states), mdp.num_states
    peak = rate(lambda b: lambda x: b + 0.5 * x, long, 3 * long.nbytes, long + 1)
    sweep = rate(linear, x, 12 * rows.slots + 24 * states, rows, weights, x)
    backup = rate(bellman, x, 16 * P.nnz + 12 * len(owner) + 16 * states, mdp, reward)
    return (
        f"Streaming: {peak:.1f} GB/s. On {side} x {side}, a linear sweep moves {sweep:.1f} GB/s "
        f"({sweep / peak:.0%}) and a soft backup {backup:.1f} GB/s ({backup / peak:.0%})."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the solvers beside their peers.")
    parser.add_argument("--quick", action="store_true", help="one tiny model")
    parser.add_argument("--only", default="", help="the rows whose name holds this word")
    options = parser.parse_args()
    with jax.enable_x64(True):
        print(
            "| solve | states | compile (s) | ours (ms) | our error | fastest peer (ms) | speed-up "
            f"| value and gradient | other peers (ms) |\n{'|---' * 9}|"
        )
        for name, build in models(options.quick):
            if options.only in name:
                print(row(name, build()), flush=True)
        if options.only in "bandwidth":
            print("\n" + bandwidth(20 if options.quick else 1000))


if __name__ == "__main__":
    main()
