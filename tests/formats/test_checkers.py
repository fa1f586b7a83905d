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


STORM = "mdp\n" + PRISM.split("\n", 2)[2]
STORM_LABELS = "#DECLARATION\ninit goal\nnever\n#END\n0 init\n3 goal\n"
COMBINED = (
    f"{PRISM}\n# States\n(x)\n0:(0)\n1:(1)\n2:(2)\n3:(3)\n\n# Labels\n{PRISM_LABELS}\n"
    '# Reward structure "time"\n# State rewards\n4 1\n0 1\n\n'
    '# Reward structure "time"\n# Transition rewards\n4 3 2\n0 0 1 8\n1 0 3 1/2\n\n'
    "# State rewards\n4 1\n1 7\n"
)


def test_prism_s_combined_file(tmp_path):
    graph = load(tmp_path, "prism", COMBINED)
    assert meaning(graph) == CHECKER_MEANS and graph.states_under("goal").tolist() == [3]
    assert load(tmp_path, "prism", COMBINED, costs="time").cost.tolist() == [3, 1, 0.25]
    assert load(tmp_path, "prism", COMBINED, costs="").cost.tolist() == [0, 0, 7]
    with refused("line 30: 'x'"):
        load(tmp_path, "prism", COMBINED.replace("0 0 1 8", "0 0 1 x"), costs="time")


def test_storm_s_explicit_files(tmp_path):
    write(tmp_path / "m.lab", STORM_LABELS)
    graph = load(tmp_path, "prism", STORM)
    assert meaning(graph) == CHECKER_MEANS and graph.start == {"init": 1}
    assert [graph.states_under(name).tolist() for name in ("goal", "never")] == [[3], []]
    write(tmp_path / "m.state.rew", "0 1\n")
    write(tmp_path / "m.trans.rew", "0 0 1 8\n1 0 3 0.5\n")
    costs = ["m.state.rew", "m.trans.rew"]
    assert load(tmp_path, "prism", STORM, costs=costs).cost.tolist() == [3, 1, 0.25]
    with refused("type is dtmc"):
        load(tmp_path, "prism", STORM.replace("mdp", "dtmc"))


def test_rewards_in_row_form_go_with_the_titled_file_beside_them(tmp_path):
    write(tmp_path / "m2.srew", '# Reward structure "time"\n4 1\n0 1\n')
    write(tmp_path / "m2.trew", "4 3 3\n0 try\n0 2:3\n1 4:1 1/2:3 go\n")
    write(tmp_path / "m1.trew", "4 3 1\n0 9:1 try\n0\n1 go\n")
    assert load(tmp_path, "prism", ROW_FORM, costs="time").cost.tolist() == [1, 3, 2.25]
    write(tmp_path / "m2.trew", "4 3 1\n0 2:1\n")
    with refused("one row for each choice"):
        load(tmp_path, "prism", ROW_FORM, costs="time")


@pytest.mark.parametrize(
    ("line", "first", "second"),
    [("time  ", "time", ""), ("time", "time", ""), (" fuel ", "", "fuel"), (" a  b ", "a", "b")],
)
def test_an_unnamed_reward_model_keeps_its_place(tmp_path, line, first, second):
    text = DRN.replace("time fuel", line)
    assert load(tmp_path, "drn", text, costs=first).cost.tolist() == [1, 5, 0]
    assert load(tmp_path, "drn", text, costs=second).cost.tolist() == [2, 0, 0]
