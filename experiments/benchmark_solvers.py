"""Time warm solves beside other solvers, all at the same error in the values.

    python experiments/benchmark_solvers.py [--quick] [--only WORD] [--hard]

Prints Markdown. By default it times soft solves, alone and under vmap, and their gradients. With
--hard it times hard solves beside mdpsolver, QuantEcon and Storm. Those three and NASim need the
peers extra.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import jax
import numpy as np
import shapes
import textbook_models as textbook
from peers import Model, Peer, hard_peers, scipy_loop

import decoyjax as dj

ERROR = 1e-6
LANES = 16
ROUNDS, SECONDS = 10, 0.8
"""Contenders take turns for this many rounds, each until it has had this long."""
RUNS = 4
"""In one turn. The first finds the caches full of another contender's data."""

Timer = Callable[[], float]


class Case(NamedTuple):
    name: str
    build: Callable[[], Model]
    batched: bool = True


def soft_cases() -> Iterator[Case]:
    yield Case("hard/layered_1", partial(shapes.hard_problem, "layered_1"))
    yield Case("hard/grid_1", partial(shapes.hard_problem, "grid_1"))
    yield Case("grid, 50 x 50", partial(shapes.grid, 50, 0.95, 0.01))
    yield Case("layered, small", partial(shapes.layered, 10, 200, 0.1))
    for size, objects in [("small", 700), ("medium", 4400), ("large", 46_624)]:
        yield Case(f"directory, {size}", partial(shapes.generated_directory, objects, 0.01))
    yield Case("directory, medium, at t = 0.1", partial(shapes.generated_directory, 4400, 0.1))
    yield Case("layered, large", partial(shapes.layered, 25, 2000, 0.1), False)
    if find_spec("nasim"):
        nasim = cache(partial(shapes.nasim, 1.0))
        yield Case("NASim", nasim, False)
        yield Case("NASim, endings merged", lambda: shapes.merged(nasim()), False)
    for discount in (0.95, 0.999):
        yield Case(
            f"grid, 316 x 316, at {discount}", partial(shapes.grid, 316, discount, 0.01), False
        )


def hard_cases() -> Iterator[Case]:
    yield Case("directory, large", partial(shapes.generated_directory, 46_624, 0.0))
    yield Case("layered, large", partial(shapes.layered, 25, 2000, 0.0))
    if find_spec("nasim"):
        yield Case("NASim", partial(shapes.nasim, 0.0))
    for discount in (0.95, 0.999):
        yield Case(f"grid, 316 x 316, at {discount}", partial(shapes.grid, 316, discount, 0.0))
    yield Case("Garnet, 4,000 x 8", lambda: textbook.garnet(4000, 8, 5).hard())
    yield Case("queue, 1,501 x 5", lambda: textbook.queue(1500, 5).hard())
    yield Case("savings, 600 x 120", lambda: textbook.savings(120, 5).hard())
    yield Case("inventory, 251 x 41", lambda: textbook.inventory(250, 40, 24).hard())


class Program:
    """A compiled function of the rewards, the MDP and `tol`. Calling it times one run."""

    def __init__(self, function: Callable[..., Any], reward: np.ndarray, *fixed: Any) -> None:
        self.arguments = jax.device_put((reward, *fixed))
        began = time.perf_counter()
        self.compiled = jax.jit(function).lower(*self.arguments, ERROR).compile()
        self.compiling = time.perf_counter() - began
        self.result()

    def result(self, tol: float = ERROR) -> Any:
        return jax.block_until_ready(self.compiled(*self.arguments, tol))

    def __call__(self) -> float:
        began = time.perf_counter()
        self.result()
        return time.perf_counter() - began

    def exact(self) -> np.ndarray:
        """The values to full precision, having checked that the timed run is near enough."""
        exact = np.asarray(self.result(0.0))
        if not np.abs(self.result() - exact).max() <= ERROR:
            raise SystemExit(f"A solve missed the error of {ERROR}.")
        return exact


def fastest(timers: dict[str, Timer]) -> dict[str, float]:
    """The least time of each. Taking turns spreads any other load over all of them."""
    times: dict[str, list[float]] = {name: [] for name in timers}
    for _ in range(ROUNDS):
        for name, timer in timers.items():
            for _ in range(RUNS):
                if sum(times[name]) < SECONDS:
                    times[name].append(timer())
    return {name: min(seconds) for name, seconds in times.items()}


def solve_of(model: Model) -> tuple[dj.MDP, Callable[..., jax.Array]]:
    mdp = dj.MDP.from_sparse(model.transitions, model.state_of_choice, discount=model.discount)
    return mdp, lambda reward, mdp, tol: dj.solve_soft(mdp, reward, model.temperature, tol).value


def soft_rows(case: Case) -> tuple[list[str], list[str]]:
    """One row of the table of solves, and one of the table of gradients."""
    model = case.build()
    (mdp, solve), prize = solve_of(model), model.reward > 0.5

    @jax.value_and_grad
    def gradient(reward: jax.Array, mdp: dj.MDP, score: jax.Array, tol: float) -> jax.Array:
        policy = dj.solve_soft(mdp, reward, model.temperature, tol).policy
        return mdp.initial @ dj.policy_value(mdp, policy, score, tol=tol)

    programs = {
        "solve": Program(solve, model.reward, mdp),
        "gradient": Program(gradient, model.reward, mdp, 1.0 * prize),
    }
    if case.batched:
        # Each lane values each prize in its own way, as the starts of a search do.
        factors = np.random.default_rng(0).uniform(0.8, 1.2, (LANES, len(prize)))
        rewards = np.where(prize, factors, 1) * model.reward
        programs["solves"] = Program(jax.vmap(solve, (0, None, None)), rewards, mdp)
        programs["solves"].exact()
        batched = jax.vmap(gradient, (0, None, None, None))
        programs["gradients"] = Program(batched, rewards, mdp, 1.0 * prize)
    # SciPy's loop stops only if it agrees with this, which checks it.
    exact = programs["solve"].exact()
    took = fastest({"SciPy": lambda: scipy_loop(model, exact, ERROR)[1], **programs})

    def cells(name: str, lanes: int, ratio: Callable[[], float]) -> list[str]:
        if name not in programs:
            return [""] * 3
        return [ms(took[name] / lanes), f"**{ratio():.1f}x**", f"{programs[name].compiling:.1f}"]

    solves = [case.name, f"{mdp.num_states:,}", mdp.solver, ms(took["SciPy"])]
    solves += cells("solve", 1, lambda: took["SciPy"] / took["solve"])
    solves += cells("solves", LANES, lambda: LANES * took["SciPy"] / took["solves"])
    gradients = [case.name, *cells("gradient", 1, lambda: took["gradient"] / took["solve"])]
    gradients += cells("gradients", LANES, lambda: took["gradients"] / took["solves"])
    return solves, gradients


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


def hard_row(case: Case) -> list[str]:
    model = case.build()
    mdp, solve = solve_of(model)
    program = Program(solve, model.reward, mdp)
    exact = program.exact()
    others = fastest({"SciPy": lambda: scipy_loop(model, exact, ERROR)[1], "ours": program})
    ours = others.pop("ours")
    for label, peer in hard_peers(model):
        others[label] = at_equal_error(peer, exact, min(others.values()))
    best = min(others, key=others.__getitem__)
    return [
        case.name,
        f"{mdp.num_states:,}",
        ms(ours),
        f"{best} {ms(others[best])}",
        f"**{others[best] / ours:.1f}x**",
        f"{program.compiling:.1f}",
        "; ".join(f"{label} {ms(seconds)}" for label, seconds in others.items() if label != best),
    ]


def ms(seconds: float) -> str:
    return f"{1e3 * seconds:,.0f}" if seconds >= 0.1 else f"{1e3 * seconds:.3g}"


def show(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def heading(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def soft_tables(cases: list[Case]) -> None:
    lane, gain, compiling = f"a lane of {LANES} (ms)", "speed-up", "compile (s)"
    alone, batched = ("one solve (ms)", gain, compiling), (lane, gain, compiling)
    heading("soft solve", "states", "path", "SciPy (ms)", *alone, *batched)
    later = []
    for solves, gradients in map(soft_rows, cases):
        show(solves)
        later.append(gradients)
    cost = "in solves"
    heading("value and gradient", "alone (ms)", cost, compiling, lane, cost, compiling)
    for gradients in later:
        show(gradients)


def hard_table(cases: list[Case]) -> None:
    peers = ("fastest peer (ms)", "speed-up", "compile (s)", "other peers (ms)")
    heading("hard solve", "states", "ours (ms)", *peers)
    for case in cases:
        show(hard_row(case))


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the solvers beside their peers.")
    parser.add_argument("--quick", action="store_true", help="one tiny model")
    parser.add_argument("--only", default="", help="the rows whose name holds this word")
    parser.add_argument("--hard", action="store_true", help="hard solves, beside more peers")
    options = parser.parse_args()
    cases = hard_cases() if options.hard else soft_cases()
    if options.quick:
        cases = [Case("grid, 5 x 5", partial(shapes.grid, 5, 0.95, 0.0 if options.hard else 0.01))]
    with jax.enable_x64(True):
        table = hard_table if options.hard else soft_tables
        table([case for case in cases if options.only in case.name])


if __name__ == "__main__":
    main()
