"""Random models, and plain NumPy solvers to check ours against."""

import numpy as np
from scipy import sparse

import decoyjax as dj

SOLVERS = ["dense", "acyclic", "iterative"]


def random_rows(seed, states=9, *, acyclic=False, widths=None):
    """P[C, S] and its owners: uneven actions, retries, ending actions and a dead end.

    Only the numbers depend on `seed`, so that all seeds share one compilation.
    """
    shape, rng = np.random.default_rng(states), np.random.default_rng(seed)
    widths = [*shape.integers(1, 4, states - 1), 0] if widths is None else widths
    owner = np.repeat(np.arange(states), widths)
    P = np.zeros((len(owner), states))
    for row, state in enumerate(owner):
        if shape.random() < 0.15:
            continue
        pool = np.arange(state + 1, states) if acyclic else np.arange(states)
        successors = np.unique([state, shape.choice(pool), shape.choice(pool), states - 1])
        P[row, successors] = rng.dirichlet(np.full(len(successors), 3.0))
    relabel = shape.permutation(states)
    order = np.argsort(relabel[owner], kind="stable")
    return P[order][:, np.argsort(relabel)], relabel[owner][order]


def random_mdp(seed, solver, *, discount=0.9, dtype=np.float64, **shape):
    P, owner = random_rows(seed, acyclic=solver == "acyclic", **shape)
    rng = np.random.default_rng(seed)
    initial = rng.dirichlet(np.ones(P.shape[1]))
    rows = sparse.csr_array(P.astype(dtype))
    mdp = dj.MDP.from_sparse(rows, owner, discount=discount, initial=initial, solver=solver)
    return mdp, rng.normal(size=len(owner)).astype(dtype), P, owner


def tiny(rows, owner, solver="auto", discount=1.0):
    P = sparse.csr_array(np.array(rows, float))
    return dj.MDP.from_sparse(P, owner, discount=discount, solver=solver)


def value_iteration(P, owner, reward, discount, temperature, sweeps=20_000):
    """Values and action values by the textbook loop."""
    states, first = np.unique(owner, return_index=True)
    value = np.zeros(P.shape[1])
    for _ in range(sweeps):
        q = reward + discount * (P @ value)
        new = np.zeros_like(value)
        if temperature:
            new[states] = temperature * np.logaddexp.reduceat(q / temperature, first)
        else:
            new[states] = np.maximum.reduceat(q, first)
        if np.abs(new - value).max() <= 1e-15 * np.abs(new).max():
            break
        value = new
    return new, q


def chain_of(P, owner, policy):
    chain = np.zeros((P.shape[1], P.shape[1]))
    np.add.at(chain, owner, np.asarray(policy)[:, None] * P)
    return chain
