"""Time soft solves of textbook models beside the short scripts that one would write for them.

    python experiments/benchmark_textbook.py [--quick] [--only WORD]

Prints Markdown. Every answer must be within 1e-6 of a baseline's at a tighter tolerance. A first
call includes tracing and compiling, so run this without a persistent compilation cache.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import textbook_baselines as baselines
import textbook_models as models
from benchmark_solvers import ERROR, LANES, fastest, heading, ms, show
from textbook_models import Textbook

import decoyjax as dj

OURS = "ours"
SCIPY = "SciPy Newton"
REFERENCE_ERROR = ERROR / 100
DENSE_SOLVES = {"JAX Newton": baselines.dense_newton, "JAX sweeps": baselines.value_iteration}

Contender = Callable[[float], Any]
"""Takes the error that is allowed."""
Contenders = dict[str, Contender]
"""Ours and the baselines, by name. The first baseline is also the reference."""


class Case(NamedTuple):
    name: str
    build: Callable[[], Textbook]
    task: Callable[[Textbook], Contenders]


class Row(NamedTuple):
    speed_up: float
    first_over_fastest: float
    """Our first call over that of the fastest baseline."""
    first_over_jax: float
    """Our first call over the soonest of a baseline in JAX."""


def cases() -> Iterator[Case]:
    dense = models.random_dense
    yield Case("dense, 40 x 3", partial(dense, 40, 3), solves)
    yield Case("dense, 400 x 8", partial(dense, 400, 8), solves)
    yield Case("dense, slow to mix, 360 x 5", partial(models.circle, 360, 5), solves)
    yield Case(f"dense, 150 x 6, {LANES} rewards", partial(dense, 150, 6), batches)
    yield Case("dense, 120 x 5, gradient in P", partial(dense, 120, 5), transition_gradients)
    yield Case(
        "dense, 160 x 6, horizon 40, gradient",
        partial(dense, 160, 6),
        partial(horizon_gradients, horizon=40),
    )
    # An LU of a random graph fills in, and takes seconds.
    yield Case("Garnet, 4,000 x 8", partial(models.garnet, 4000, 8, 5), partial(solves, lu=False))
    yield Case("engine replacement, 200 x 2", partial(models.engine_replacement, 200), solves)
    yield Case("queue, 1,501 x 5", partial(models.queue, 1500, 5), solves)
    yield Case("savings, 600 x 120", partial(models.savings, 120, 5), solves)
    yield Case("inventory, 251 x 41", partial(models.inventory, 250, 40, 24), solves)
    for side in (15, 80):
        yield Case(f"slippery grid, side {side}", partial(models.slippery_grid, side), solves)
    yield Case("maze, side 50", partial(models.maze, 50), solves)
    yield Case(
        "maze, side 50, horizon 60, gradient",
        partial(models.maze, 50),
        partial(horizon_gradients, horizon=60),
    )


def jitted(function: Callable[..., Any], *arrays: Any) -> Contender:
    """The arrays are arguments, so that the compiler cannot fold any work on them away."""
    return partial(jax.jit(function), *jax.device_put(arrays))


def jitted_baseline(function: Callable[[Textbook, float], Any], model: Textbook) -> Contender:
    """The discount and the temperature are constants, as they would be in a script."""

    def run(probability: Any, next_state: Any, reward: Any, tol: float) -> Any:
        given = model._replace(probability=probability, next_state=next_state, reward=reward)
        return function(given, tol)

    return jitted(run, model.probability, model.next_state, model.reward)


def our_values(model: Textbook, mdp: dj.MDP, reward: Any, tol: float, **options: Any) -> jax.Array:
    reward = reward.reshape(mdp.choice_shape)
    return dj.solve_soft(mdp, reward, model.temperature, tol, **options).value


def solves(model: Textbook, *, lu: bool = True) -> Contenders:
    contenders = {OURS: jitted(partial(our_values, model), model.mdp(), model.reward)}
    if model.next_state is None:
        contenders["JAX Newton"] = jitted_baseline(baselines.dense_newton, model)
    elif lu:
        contenders[SCIPY] = partial(baselines.sparse_newton, model, model.rows())
    contenders["JAX sweeps"] = jitted_baseline(baselines.value_iteration, model)
    return contenders


def batches(model: Textbook) -> Contenders:
    """Solves for several rewards, under `vmap`."""
    noise = np.random.default_rng(0).normal(0, 0.3, (LANES, *model.reward.shape))
    rewards = model.reward + noise

    def batch(solve: baselines.Solve, model: Textbook, tol: float) -> jax.Array:
        return jax.vmap(lambda reward: solve(model._replace(reward=reward), tol))(model.reward)

    ours = jax.vmap(partial(our_values, model), (None, 0, None))
    contenders = {OURS: jitted(ours, model.mdp(), rewards)}
    for name, solve in DENSE_SOLVES.items():
        contenders[name] = jitted_baseline(partial(batch, solve), model._replace(reward=rewards))
    return contenders


def transition_gradients(model: Textbook) -> Contenders:
    """The gradient of the mean value in the logits of a dense P."""

    def ours(logits: jax.Array, reward: jax.Array, tol: float) -> jax.Array:
        mdp = dj.MDP.from_dense(jax.nn.softmax(logits), discount=model.discount)
        return our_values(model, mdp, reward, tol).mean()

    def theirs(solve: baselines.Solve, logits: Any, reward: Any, tol: float) -> jax.Array:
        given = model._replace(probability=jax.nn.softmax(logits), reward=reward)
        return baselines.implicit(solve, given, tol).mean()

    arrays = (np.log(model.probability), model.reward)
    contenders = {OURS: jitted(jax.grad(ours), *arrays)}
    for name, solve in DENSE_SOLVES.items():
        contenders[name] = jitted(jax.grad(partial(theirs, solve)), *arrays)
    return contenders


def horizon_gradients(model: Textbook, *, horizon: int) -> Contenders:
    """The gradient of the first step's mean value in the rewards."""

    def ours(mdp: dj.MDP, reward: jax.Array, tol: float) -> jax.Array:
        return our_values(model, mdp, reward, tol, horizon=horizon)[0].mean()

    def theirs(model: Textbook, _: float) -> jax.Array:
        def mean_value(reward: Any) -> jax.Array:
            return baselines.backward_induction(model._replace(reward=reward), horizon).mean()

        return jax.grad(mean_value)(model.reward)

    return {
        OURS: jitted(jax.grad(ours, argnums=1), model.mdp(), model.reward),
        "JAX scan": jitted_baseline(theirs, model),
    }


def seconds_of(contender: Contender) -> float:
    began = time.perf_counter()
    jax.block_until_ready(contender(ERROR))
    return time.perf_counter() - began


def check(case: Case, contenders: Contenders) -> None:
    reference = next(contender for name, contender in contenders.items() if name != OURS)
    exact = np.asarray(reference(REFERENCE_ERROR))
    for name, contender in contenders.items():
        error = np.abs(np.asarray(contender(ERROR)) - exact).max()
        if not error <= ERROR + REFERENCE_ERROR:
            raise SystemExit(f"{case.name}: {name} is off by {error:.2g}, more than {ERROR}.")


def race(case: Case, *, quick: bool) -> Row:
    """Time one case, and print its row."""
    contenders = case.task(case.build())
    first = {}
    for name, contender in contenders.items():
        if not quick:
            jax.clear_caches()  # Else a contender would reuse what an earlier one traced.
        first[name] = seconds_of(contender)
    check(case, contenders)
    took = fastest({name: partial(seconds_of, contender) for name, contender in contenders.items()})
    ours = took.pop(OURS)
    best = min(took, key=took.__getitem__)
    soonest_jax = min(first[name] for name in took if name != SCIPY)
    row = Row(took[best] / ours, first[OURS] / first[best], first[OURS] / soonest_jax)
    compiled = [ms(ours), f"{best} {ms(took[best])}", f"**{row.speed_up:.2f}x**"]
    show([case.name, *compiled, ms(first[OURS]), ms(first[best]), ms(soonest_jax)])
    return row


def table(chosen: list[Case], *, quick: bool) -> None:
    # Loading the compiler and LAPACK is no part of any contender's first call.
    jax.block_until_ready(jnp.linalg.inv(jnp.identity(3)))
    compiled = ("ours (ms)", "fastest baseline (ms)", "speed-up")
    first = ("our first call (ms)", "its first call (ms)", "soonest first call in JAX (ms)")
    heading("soft solve", *compiled, *first)
    rows = {case.name: race(case, quick=quick) for case in chosen}
    slowest = min(rows, key=lambda name: rows[name].speed_up)
    mean = Row(*map(geometric_mean, zip(*rows.values(), strict=True)))
    print(
        f"\nThe least speed-up is {rows[slowest].speed_up:.2f}x ({slowest}), and the geometric "
        f"mean is {mean.speed_up:.2f}x.\nIn the geometric mean, our first call takes "
        f"{mean.first_over_jax:.1f} times as long as the soonest in JAX, and "
        f"{mean.first_over_fastest:.1f} times as long as the fastest baseline's."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the solvers on textbook models.")
    parser.add_argument("--quick", action="store_true", help="one tiny model")
    parser.add_argument("--only", default="", help="the rows whose name holds this word")
    options = parser.parse_args()
    every = list(cases())
    if options.quick:
        every = [Case("queue, 6 x 2", partial(models.queue, 5, 2), solves)]
    chosen = [case for case in every if options.only in case.name]
    if not chosen:
        parser.error(f"no row's name holds {options.only!r}.")
    with jax.enable_x64(True):
        table(chosen, quick=options.quick)


if __name__ == "__main__":
    main()
