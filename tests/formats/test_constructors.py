import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import decoyjax as dj
from tests.formats.samples import meaning, refused


def test_edges_are_attempts_or_the_outcomes_of_one_action():
    network = nx.MultiDiGraph()
    network.add_edge("web", 7, probability=0.5, cost=2)
    network.add_edge("web", 7)
    network.add_edge(7, "db", action="dump", probability=0.25, cost=1)
    network.add_edge(7, "web", action="dump", probability=0.75)
    network.nodes["db"]["labels"] = "data"
    graph = dj.from_networkx(network, detection=0.25)
    assert meaning(graph) == {
        ("web", "7"): (2, {"7": 0.5, "web": 0.375, "detected": 0.125}),
        ("web", "7 #2"): (0, {"7": 1}),
        ("7", "dump"): (1, {"db": 0.25, "web": 0.75}),
    }
    problem = dj.Problem(graph, start="web", targets={"data": 1})
    assert problem.attackers[0].ending.tolist() == [0, 0, 1, 3]


def test_an_undirected_edge_goes_both_ways():
    graph = dj.from_networkx(nx.Graph([("a", "b", {"p": 0.5})]), probability="p")
    assert meaning(graph) == {key: (0, {"a": 0.5, "b": 0.5}) for key in [("a", "b"), ("b", "a")]}


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([(1, "1")], "named '1'"),
        ([(1, 2, {"prob": 0.5})], "probability='prob'"),
        ([(1, 2, {"probability": float("nan")})], "edge 1 -> 2: probability is nan"),
        ([(1, j, {"action": "x", "probability": 0.4}) for j in (2, 3)], "sum to 0.8"),
        ([], "no edges"),
    ],
)
def test_a_faulty_network_is_refused(edges, message):
    with refused(message):
        dj.from_networkx(nx.DiGraph(edges))


def gymnasium_values(table):
    value = np.zeros(len(table))
    for _ in range(300):
        value = [
            max(
                sum(p * (r + 0.9 * value[after] * (not done)) for p, after, r, done in outcomes)
                for outcomes in table[state].values()
            )
            for state in range(len(table))
        ]
    return [*value, 0]


def test_a_terminating_step_earns_nothing_further():
    table = {
        0: {
            0: [(0.5, 1, 2, True), (0.25, 1, 0, False), (0.25, 1, 1, False)],
            1: [(1, 0, 0, False)],
        },
        1: {0: [(1, 1, 1, False)], 1: [(1, 0, 3, False)]},
    }
    value = dj.solve_hard(*dj.from_gymnasium(table, discount=0.9)).value
    np.testing.assert_allclose(value, gymnasium_values(table), atol=1e-7)
    with refused("toy-text"):
        dj.from_gymnasium({0: {0: [(1, 0)]}})


def test_frozen_lake():
    env = pytest.importorskip("gymnasium").make("FrozenLake-v1")
    mdp, reward = dj.from_gymnasium(env, discount=0.9)
    assert mdp.initial[0] == 1
    expected = gymnasium_values(env.unwrapped.P)
    np.testing.assert_allclose(dj.solve_hard(mdp, reward).value, expected, atol=1e-7)


@pytest.mark.parametrize("shape", [(3,), (3, 2), (2, 3, 3)])
@pytest.mark.parametrize("as_sparse", [False, True])
def test_mdptoolbox_arrays(shape, as_sparse):
    rng = np.random.default_rng(0)
    P, R = rng.dirichlet(np.ones(3), (2, 3)), rng.normal(size=shape)
    expected, value = (P * R).sum(axis=2) if R.ndim == 3 else R.T, np.zeros(3)
    for _ in range(300):
        value = (expected + 0.9 * P @ value).max(axis=0)
    if as_sparse:
        P, R = [list(map(sparse.csr_matrix, x)) if x.ndim == 3 else x for x in (P, R)]
    found = dj.solve_hard(*dj.from_mdptoolbox(P, R, discount=0.9)).value
    np.testing.assert_allclose(found, value, atol=1e-7)


@pytest.mark.parametrize("outcomes", [[], [(0.0, 0, -1, False)], [(0.5, 0, -1, True)]])
def test_an_action_without_outcomes_is_no_free_exit(outcomes):
    with refused(r"P\[0\]\[3\] sum to 0"):
        dj.from_gymnasium({0: {0: [(1, 0, -1, False)], 3: outcomes}})
    with refused(r"P\[0\]\[0\] sum to 0"):
        dj.from_gymnasium([[outcomes]])


def with_stored_zeros(matrix):
    rows, columns = np.indices(matrix.shape).reshape(2, -1)
    return sparse.coo_array((matrix.ravel(), (rows, columns)))


STORAGES = [np.asarray, sparse.csr_matrix, with_stored_zeros]


@pytest.mark.parametrize("stored", STORAGES)
def test_a_row_of_zeros_is_no_free_exit(stored):
    P = np.array([[[0.7, 0.3], [0.4, 0.6]], [[0, 0], [1, 0]]])
    with refused("action 1 in state 0 sum to 0.*-inf"):
        dj.from_mdptoolbox([*map(stored, P)], -np.ones((2, 2)))


@pytest.mark.parametrize("stored", STORAGES)
@pytest.mark.parametrize("impossible", [-np.inf, np.inf, np.nan])
@pytest.mark.filterwarnings("error")
def test_the_reward_of_an_impossible_move_does_not_count(stored, impossible):
    P = np.array([[[0.75, 0.25], [0, 1]], [[0, 1], [1, 0]]])
    R = np.where(P > 0, [[[4, 8], [0, 2]], [[0, -np.inf], [0, 0]]], impossible)
    expected = [5, -np.inf, 2, 0]
    assert dj.from_mdptoolbox([*map(stored, P)], [*map(stored, R)])[1].tolist() == expected
    assert dj.from_mdptoolbox([*map(stored, P)], R)[1].tolist() == expected
    table = [
        [[(P[a, s, to], to, R[a, s, to], False) for to in range(2)] for a in range(2)]
        for s in range(2)
    ]
    assert dj.from_gymnasium(table)[1].tolist() == expected


def test_sparse_input_stays_sparse():
    stay = sparse.identity(100_000, format="csr")
    mdp, reward = dj.from_mdptoolbox([stay, stay], [stay, 2 * stay])
    assert mdp.probabilities.shape == (200_000,)
    assert reward[:4].tolist() == [1, 2, 1, 2]


def test_arrays_in_another_order_are_refused():
    with refused(r"\(A, S, S\)"):
        dj.from_mdptoolbox(np.full((3, 2, 3), 1 / 3), np.zeros((3, 2)))
    with refused("reward has shape"):
        dj.from_mdptoolbox(np.full((2, 3, 3), 1 / 3), np.zeros((2, 3)))


def test_a_taxi_whose_table_leaves_out_the_fickle_passenger_is_announced(caplog):
    class Taxi:
        def __init__(self, fickle):
            self.P, self.fickle_passenger = {0: {0: [(1.0, 0, 1.0, True)]}}, fickle

    dj.from_gymnasium(Taxi(False))
    assert not caplog.text
    dj.from_gymnasium(Taxi(True))
    assert "fickle passenger" in caplog.text
