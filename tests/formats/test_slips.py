"""Files that are nearly right. None may be misread in silence, and no right one is doubted."""

import pytest

from decoyjax.formats.problem_file import load_problem, problem_from_settings
from tests.formats.samples import MULVAL, refused, write

HEAD = "state,action,next_state,probability\n"
ROWS = "s,in,server,1\nserver,on,goal,1\n"
PROBLEM = 'start = "s"\n[model]\ntransitions = "t.csv"\n[targets]\ngoal = 1\n'


def doubts(caplog):
    """The warnings about how a table was read, apart from those about its dead ends."""
    return [message for message in caplog.messages if "ends with nothing" not in message]


def load(folder, table=HEAD + ROWS, problem=PROBLEM):
    write(folder / "t.csv", table)
    return load_problem(write(folder / "p.toml", problem)).attackers[0].graph


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        *[
            (HEAD + ROWS + f"s,try,{typo},1\n", f"{typo!r} and 'server' are two states")
            for typo in ("sever", "serverr", "sevrer", "servor")
        ],
        (HEAD + ROWS + 's,try,\t"goal",1\n', "are two states"),
        (
            "action,state,next_state,probability\nin,s,goal,1\n#old,s,goal,1\n",
            "row 3 starts with #",
        ),
        *[(HEAD[:-1] + f",{cost}\n" + ROWS, f"column {cost!r}") for cost in ("csot", "Coast")],
    ],
)
def test_a_likely_slip_is_announced(tmp_path, caplog, table, warning):
    load(tmp_path, table)
    assert warning in caplog.text and len(doubts(caplog)) == 1


@pytest.mark.parametrize(
    "table",
    [
        *[HEAD + ROWS + f"s,try,{name},1\n" for name in ("server2", "server_b", "serverB")],
        HEAD + ROWS + "s,try,goals,1\ngoals,on,goal,1\n",
        HEAD + "s,in,#chat,1\n#chat,on,goal,1\n",
        "id," + HEAD + "#1,s,in,goal,1\n",
        HEAD[:-1] + ",host,count\n" + ROWS,
        "Exported,today,Version,1\n" + HEAD + ROWS,
    ],
)
def test_a_right_table_is_not_doubted(tmp_path, caplog, table):
    load(tmp_path, table)
    assert not doubts(caplog)


def test_a_header_that_was_sorted_in_with_the_rows_is_refused(tmp_path):
    with refused("row 1 is a transition, but stands above the header in row 2"):
        load(tmp_path, "s,jump,goal,1\n" + HEAD + ROWS)


@pytest.mark.parametrize(
    ("problem", "remedy"),
    [
        (PROBLEM + "10.0.0.1 = 2\n", 'Write "10.0.0.1"'),
        (PROBLEM.replace('"s"', "{ web.example = 1 }"), 'Write "web.example"'),
        (PROBLEM + '[attackers]\nname = "a"\n', "needs two brackets"),
        (PROBLEM + '[[attacker]]\nname = "a"\n', "for several types"),
        (PROBLEM + '[defense]\nhardening = [{\naction = "in" }]\n', "on one line"),
        (PROBLEM + '[defense]\ndecoys = ["a" "b"]\n', "Put a comma"),
        (PROBLEM + "[defense]\nbudget: 2\n", "in place of the colon"),
        ('problem = "a.toml"\n[grid]\nseed = [1]\n', "a sweep, not a problem"),
    ],
)
def test_a_slip_in_a_problem_file_gets_its_remedy(tmp_path, problem, remedy):
    with refused(remedy):
        load(tmp_path, problem=problem)


def test_a_windows_path_is_found_although_toml_took_it_for_an_escape(tmp_path):
    assert "server" in load(tmp_path, problem=PROBLEM.replace("t.csv", ".\\t.csv")).states


def test_mulval_output_is_not_taken_for_a_problem_file(tmp_path):
    for path in (write(tmp_path / "AttackGraph.txt", MULVAL), tmp_path):
        with refused("looks like a model"):
            load_problem(path)


def test_a_host_under_two_names_is_announced_three_ways(tmp_path, caplog):
    load(tmp_path)
    assert not caplog.text
    load(tmp_path, HEAD + "s,in,srv-01,1\nmail,on,archive,1\narchive,on,goal,1\n")
    rows, dead_end, target = caplog.messages
    assert "rows of 'mail', 'archive'" in rows and "nothing at 'srv-01'" in dead_end
    assert "No attack reaches goal" in target


def test_rows_behind_a_target_and_a_candidate_at_a_dead_end_are_in_order(tmp_path, caplog):
    table = HEAD + ROWS + "goal,on,vault,1\nvault,on,goal,1\ns,try,spare,1\n"
    load(tmp_path, table, PROBLEM + '[defense]\ncandidates = ["spare"]\nmax_decoys = 1\n')
    assert not caplog.text


def test_a_target_behind_sensors_is_announced_once_in_a_sweep(caplog):
    settings = {"start": "0,0", "sensors": ["0,1"], "targets": {"0,2": 1}}
    settings["model"], graphs = {"grid": {"rows": 1, "cols": 3}}, {}
    for budget in (1, 2):
        problem_from_settings(settings, "p.toml", {"defense.budget": budget}, graphs)
    (message,) = caplog.messages
    assert "No attack reaches 0,2" in message


def test_a_start_without_rows_is_named(tmp_path):
    with refused("p.toml: t.csv: the start 's' has no rows"):
        load(tmp_path, HEAD + "outside,in,goal,0.5\noutside,in,s,0.5\n")


@pytest.mark.parametrize("first", [" ", "\xa0"])
@pytest.mark.parametrize("typed", [" ", "\xa0"])
def test_a_no_break_space_makes_no_second_state(tmp_path, caplog, first, typed):
    table = HEAD + f"s,in,mail{first}hub,1\nmail\xa0hub,on,goal,1\n"
    graph = load(tmp_path, table, PROBLEM.replace('"s"', f'{{ s = 0.5, "mail{typed}hub" = 0.5 }}'))
    assert len(graph.states) == 3 and not caplog.text
