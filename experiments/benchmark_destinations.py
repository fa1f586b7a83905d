"""Time a case that SciPy wins: route choice to many destinations on one road network.

    python experiments/benchmark_destinations.py [--quick]

With certain moves and no discount, the soft Bellman equation is linear in exp(V). Its matrix is the
same for every destination, so one factorisation serves them all. Prints Markdown.
"""

import argparse
import sys

import jax
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from timing import cores, timed

import decoyjax as dj

ERROR = 1e-6


def row(side: int, destinations: int) -> str:
    rng, size = np.random.default_rng(0), side * side
    line = sparse.eye_array(side, k=1) + sparse.eye_array(side, k=-1)
    roads = sparse.csr_array(sparse.kronsum(line, line)).tocoo()
    cost, ends = rng.uniform(1.5, 2.5, roads.nnz), rng.choice(size, destinations, replace=False)
    arrives = np.arange(size) == ends[:, None]

    def by_factorising() -> np.ndarray:
        moves = sparse.csc_array((np.exp(-cost), (roads.row, roads.col)), (size, size))
        return np.log(splu(sparse.eye_array(size, format="csc") - moves).solve(arrives.T * 1.0)).T

    # Each state has one more choice, to stop, which is allowed only at the destination.
    owner = np.append(roads.row, np.arange(size))
    order = np.argsort(owner, kind="stable")
    P = sparse.csr_array(
        (np.ones(roads.nnz), (np.arange(roads.nnz), roads.col)), (len(owner), size)
    )
    mdp = dj.MDP.from_sparse(P[order], owner[order], discount=1.0)
    rewards = np.hstack([np.tile(-cost, (destinations, 1)), np.where(arrives, 0, -np.inf)])
    solve = jax.jit(jax.vmap(lambda reward: dj.solve_soft(mdp, reward, 1.0, ERROR).value))
    found, ours = timed(lambda: np.asarray(solve(rewards[:, order])), 3)
    exact, theirs = timed(by_factorising, 3)
    if not np.abs(found - exact).max() <= ERROR:
        sys.exit("The values differ.")
    times = f"{1e3 * ours:.1f} | {1e3 * theirs:.1f} | **{theirs / ours:.2g}x**"
    return f"| {size:,} | {destinations} | {cores()} | {times} |"


def main() -> None:
    parser = argparse.ArgumentParser(description="Time many destinations on one network.")
    parser.add_argument("--quick", action="store_true", help="a tiny network")
    cases = [(4, 2)] if parser.parse_args().quick else [(30, 64), (60, 64)]
    print(f"| states | destinations | cores | ours (ms) | SciPy (ms) | speed-up |\n{'|---' * 6}|")
    with jax.enable_x64(True):
        for case in cases:
            print(row(*case), flush=True)


if __name__ == "__main__":
    main()
