import pytest

from tests.formats.samples import (
    CHECKER_MEANS,
    DRN,
    PRISM,
    PRISM_LABELS,
    load,
    meaning,
    refused,
    write,
)

ROW_FORM = "4 3 5\n1 0.5:1 1/2:3 go\n0 0.25:1 0.75:2 try\n0 1:3\n"


@pytest.mark.parametrize(("source", "text"), [("prism", PRISM), ("prism", ROW_FORM), ("drn", DRN)])
def test_each_form_gives_the_same_graph(tmp_path, source, text):
    write(tmp_path / "m.lab", PRISM_LABELS)
    graph = load(tmp_path, source, text)
    assert meaning(graph) == CHECKER_MEANS
    assert graph.start == {"init": 1}
    assert [graph.states_under(name).tolist() for name in ("init", "goal", "2")] == [[0], [3], [2]]


def test_prism_takes_its_start_from_the_transitions_without_labels(tmp_path):
    assert load(tmp_path, "prism", PRISM).start == {}
    assert load(tmp_path, "prism", PRISM + "- - 1 -\n").states_under("init").tolist() == [1]


def test_a_repeated_action_name_stays_two_choices(tmp_path):
    graph = load(tmp_path, "prism", PRISM.replace("0 1 3 1", "0 1 3 1 try"))
    assert graph.choices_under("try").tolist() == [True, True, False]


@pytest.mark.parametrize("costs", ["time", ["m1.srew", "m1.trew"]])
def test_prism_rewards_become_expected_costs(tmp_path, costs):
    write(tmp_path / "m1.srew", '# Reward structure "time"\n4 1\n0 1\n')
    write(tmp_path / "m1.trew", '# Reward structure "time"\n4 3 2\n0 0 1 8\n1 0 3 1/2\n')
    assert load(tmp_path, "prism", PRISM, costs=costs).cost.tolist() == [3, 1, 0.25]
    with refused("Did you mean 'time'"):
        load(tmp_path, "prism", PRISM, costs="tim")


def test_drn_rewards_and_quoted_labels(tmp_path):
    assert load(tmp_path, "drn", DRN, costs="time").cost.tolist() == [1, 5, 0]
    graph = load(tmp_path, "drn", DRN, costs=["time", "fuel"])
    assert graph.cost.tolist() == [3, 5, 0]
    assert graph.states_under("way // out").tolist() == [3]


@pytest.mark.parametrize(
    ("source", "old", "new", "message"),
    [
        ("prism", "4 3 5", "4 5", "Markov chain"),
        ("prism", "4 3 5", "4 3 5 2", "POMDP"),
        ("prism", "4 3 5", f"{10**12} 3 5", "states are more than the limit"),
        ("prism", "4 3 5", f"4 3 {10**12}", "declares 1,000,000,000,000 transitions"),
        ("prism", ".25", "[0.2,0.3]", "line 3: intervals"),
        ("prism", ".25", "0.05", r"line 3 \(state 0\).*sum to 0.8"),
        ("prism", "3/4", "3/0", "line 4: '3/0'"),
        ("prism", "3/4 try", "3/4 other", "two names"),
        ("prism", "0 1 3 1", "0 1 4 1", "no state 4"),
        ("drn", "MDP", "CTMC", "type is CTMC"),
        ("drn", "@parameters\n", "@parameters\np q", "parameters"),
        ("drn", "\n4\n", f"\n{10**12}\n", "states are more than the limit"),
        ("drn", "\n4\n", "\n5\n", "declares 5 states"),
        ("drn", "@model", "@nr_choices\n4\n@model", "declares 4 choices"),
        ("drn", "state 1", "state 2", "expected state 1"),
        ("drn", "0.25", "0.05", r"line 11 \(state 0\).*sum to 0.8"),
        ("drn", "0.25", "nan", "line 12: the probability"),
        ("drn", "\taction go [0, 0]\n", "", "out of place"),
    ],
)
def test_a_faulty_model_is_refused(tmp_path, source, old, new, message):
    with refused(message):
        load(tmp_path, source, {"prism": PRISM, "drn": DRN}[source].replace(old, new))
