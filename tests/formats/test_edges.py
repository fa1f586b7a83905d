import networkx as nx
import pytest

import decoyjax as dj
from tests.formats.samples import load, meaning, refused

EDGES = [("out", "web", 0.7, 1), ("web", "db", 0.5, 2), ("web", "db", 0.25, 0), ("db", "db", 1, 0)]


@pytest.mark.parametrize("detection", [0, 0.2])
@pytest.mark.parametrize("header", ["source,target,probability,cost", "From,To,Prob,Cost"])
def test_an_edge_list_means_what_it_does_in_networkx(tmp_path, caplog, header, detection):
    network = nx.MultiDiGraph()
    for source, target, chance, cost in EDGES:
        network.add_edge(source, target, probability=chance, cost=cost)
    text = "\n".join([header, *(",".join(map(str, edge)) for edge in EDGES[::-1])])
    graph = load(tmp_path, "transitions", text, detection=detection)
    expected = dj.from_networkx(network, detection=detection)
    assert meaning(graph) == meaning(expected) and graph.sensors == expected.sensors
    assert not caplog.text


def test_edges_under_one_action_are_its_outcomes(tmp_path):
    text = "source,target,action,probability\na,b,x,0.5\na,c,y,0.25\na,b,y,0.75\n"
    assert meaning(load(tmp_path, "transitions", text)) == {
        ("a", "x"): (0, {"a": 0.5, "b": 0.5}),
        ("a", "y"): (0, {"b": 0.75, "c": 0.25}),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("state,next_state,probability\na,b,1", "no column 'action'"),
        ("from,acton,to,probability\na,x,b,1", "no column 'action'"),
        ("source,target\na,b", "no column 'probability'"),
        ("source,target,probability\na,,1", "row 2 has no next_state"),
        ("source,target,probability\na,detected,1", "built-in sensor"),
        ("state,action,next_state,probability\na,x,b,1", "detection goes with an edge list"),
    ],
)
def test_what_is_not_quite_an_edge_list_is_refused(tmp_path, text, message):
    with refused(message):
        load(tmp_path, "transitions", text, detection=0.1)
