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


def _draw(rng, low, size, shape):
    return low[:, None, None] + rng.integers(size, size=shape)


def _successors(path):
    """next_state[S, A, K] and each state's third of the model. No move leads to a later third."""
    third = {"tiny": 4, "dense": 44, "shallow": 90, "shared": 30}.get(path, 30)
    shape = np.random.default_rng(0)
    state = np.arange(3 * third)
    low = state // third * third
    if path in ("tiny", "dense"):
        targets = low[:, None, None] + np.broadcast_to(np.arange(third), (len(state), 2, third))
    elif path == "acyclic":
        earlier = low[:, None, None] + shape.integers(
            np.maximum(state - low, 1)[:, None, None], size=(len(state), 2, 2)
        )
        targets = np.concatenate([earlier, 0 * earlier[..., :1] + state[:, None, None]], axis=2)
    elif path == "elimination":
        near = state[:, None, None] + np.array([[[-1, 0, 1], [-1, 1, 2]]])
        targets = np.clip(near, low[:, None, None], low[:, None, None] + third - 1)
    elif path == "neighbours":
        near = _draw(shape, low, third, (len(state), 1, 3))
        targets = np.concatenate([near, near], axis=1)
    elif path == "shared":
        rows = _draw(shape, low, third, (len(state), 1, 10))[:, 0]
        targets = rows[_draw(shape, low, third, (len(state), 16, 1))[..., 0]]
    elif path == "shallow":
        targets = _draw(shape, low, third, (len(state), 2, 2))
        targets[::3, 0, 0] = low[::3]
        targets[state == low] = low[state == low, None, None]
    else:
        targets = (
            state[:, None, None] + 1 + shape.integers(third - 1, size=(len(state), 4, 2))
        ) % third + low[:, None, None]
    return targets, state // third


PATHS = {
    "tiny": "Dense Storage None",
    "dense": "Dense Matrix None",
    "acyclic": "Acyclic Storage None",
    "elimination": "Iterative Table Elimination",
    "neighbours": "Iterative NeighbourTable MergedChain",
    "shared": "Iterative SharedTable None",
    "shallow": "Iterative Storage MergedChain",
    "random": "Iterative Table None",
}
"""The back end, the storage and the chain that each kind of model is meant to pick."""


def on_path(path, rng, dtype=np.float64):
    """An MDP of three separate parts, its P[S, A, S], and each state's part.

    Only the numbers depend on `rng`, so that all seeds share one compilation.
    """
    targets, group = _successors(path)
    chances = rng.dirichlet(
        np.full(targets.shape[2], 3.0), () if path == "shared" else targets.shape[:2]
    )
    P = dense_of(targets, chances)
    mdp = dj.MDP.from_successors(targets, chances.astype(dtype))
    backend = mdp.backend
    chain = getattr(backend, "chain", None)
    names = [type(backend).__name__, type(backend.storage).__name__, chain and type(chain).__name__]
    assert " ".join(map(str, names)) == PATHS[path]
    return mdp, P, group


def dense_of(next_state, probability):
    states, actions, _ = np.shape(next_state)
    P = np.zeros((states, actions, states))
    where = (np.arange(states)[:, None, None], np.arange(actions)[:, None], next_state)
    np.add.at(P, where, np.broadcast_to(probability, np.shape(next_state)))
    return P
