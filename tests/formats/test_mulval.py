import random

import pytest

from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.formats.sources import build_graph
from tests.formats.samples import (
    ARC_ROWS,
    ARCS,
    MULVAL,
    MULVAL_XML,
    graph_text,
    load,
    meaning,
    refused,
    vertex_rows,
    write,
)

DB, WEB, PRINTER = "execCode(db,root)", "execCode(web,www)", "execCode(printer,root)"
GOALS = Goals(targets=(DB,))
ON_WEB, ON_DB = f"{{{WEB}}}", f"{{{DB} + {WEB}}}"
MEANS = {
    ("start", f"CVE-1 -> {WEB}"): (0, {"start": 0.15, ON_WEB: 0.8, "detected": 0.05}),
    ("start", f"phishing -> {WEB}"): (0, {"start": 0.15, ON_WEB: 0.8, "detected": 0.05}),
    (ON_WEB, f"CVE-1 -> {DB}"): (0, {ON_WEB: 0.15, ON_DB: 0.8, "detected": 0.05}),
}


def successes(folder, text, **settings):
    found = meaning(load(folder, "mulval", text, GOALS, **settings))
    return [found[key][1].get(ON_WEB if key[0] == "start" else ON_DB, 0) for key in MEANS]


@pytest.mark.parametrize(
    "text",
    [
        MULVAL,
        MULVAL_XML,
        MULVAL_XML.replace("R&D <sql>", "R&amp;D &lt;sql&gt;").replace("'", "&apos;"),
        "a log line\n" + MULVAL + "2,3,-1\n",
        MULVAL.replace('",0', '"').replace('",1', '"').encode("utf-16"),
        vertex_rows().replace(',"', ';"').replace('",', '";') + ARC_ROWS.replace(",", ";"),
    ],
    ids=["txt", "xml", "escaped xml", "junk", "no metric", "semicolons"],
)
def test_each_form_gives_the_same_graph(tmp_path, text):
    assert meaning(load(tmp_path, "mulval", text, GOALS, detection=0.25)) == MEANS


@pytest.mark.parametrize("name", [".", "nodes.csv", "edges.CSV"])
def test_renamed_files_are_found_by_their_content(tmp_path, name):
    write(tmp_path / "nodes.csv", "Id,Text,Type,Metric\n" + vertex_rows().replace('"OR"', "OR"))
    write(tmp_path / "edges.CSV", "To,From,Weight\n" + ARC_ROWS)
    settings = ModelSettings(mulval=name, detection=0.25)
    assert meaning(build_graph(settings, tmp_path, GOALS)) == MEANS
    write(tmp_path / "more.csv", vertex_rows())
    with refused("could be meant"):
        build_graph(ModelSettings(mulval="."), tmp_path, GOALS)


def test_the_three_meanings_of_the_metric(tmp_path):
    assert successes(tmp_path, MULVAL, default_probability=0.4) == [0.4, 0.4, 0.4]
    assert successes(tmp_path, vertex_rows({5: 0.5, 2: 0.3}) + ARC_ROWS) == [0.5, 0.8, 0.3]
    web = 1 - (1 - 0.5) * (1 - 0.2 * 0.5)
    cumulative = {5: 0.5, 8: 0.5, 7: 0.2 * 0.5, 3: web, 2: 0.3 * web, 1: 0.3 * web}
    assert successes(tmp_path, vertex_rows(cumulative) + ARC_ROWS) == [0.5, 0.2, 0.3]


def test_the_most_specific_probability_wins(tmp_path):
    text = vertex_rows({5: 0.5, 7: 0.5, 2: 0.5}) + ARC_ROWS
    given = {"remote exploit": 0.1}
    assert successes(tmp_path, text, probabilities=given) == [0.1, 0.5, 0.1]
    given |= {"CVE-1": 0.2, "RULE 9 (phishing)": 0, f"CVE-1 -> {DB}": 1}
    assert successes(tmp_path, text, probabilities=given) == [0.2, 0, 1]
    with refused("Did you mean 'CVE-1'"):
        successes(tmp_path, text, probabilities={"cve1": 0.2})


def test_a_vulnerability_id_covers_every_use(tmp_path):
    graph = load(tmp_path, "mulval", MULVAL, GOALS)
    assert graph.choices_under("CVE-1").tolist() == [True, False, True]
    assert not graph.choices_under("cups2").any()
    assert graph.states_under(PRINTER).size == 0


def test_decoys_end_the_search_and_candidates_do_not(tmp_path):
    beyond = f"{{{DB} + {WEB} + {PRINTER}}}"
    assert beyond not in load(tmp_path, "mulval", MULVAL, Goals((DB,), decoys=(PRINTER,))).states
    assert beyond in load(tmp_path, "mulval", MULVAL, Goals((DB,), candidates=(PRINTER,))).states


@pytest.mark.parametrize("seed", range(6))
def test_the_search_equals_a_naive_one(tmp_path, monkeypatch, seed):
    monkeypatch.setattr("decoyjax.formats.facts.search._BLOCK", 16)
    rng, size = random.Random(seed), 150 if seed % 2 else 30
    rules = [(1, [])] + [(fact, [max(1, fact - rng.choice([1, 1, 2]))]) for fact in range(2, size)]
    rules = [(fact, needs + [fact - 3] * (fact > 3)) for fact, needs in rules]
    rules += [(fact, [min(fact + 2, size - 1)]) for fact in rng.sample(range(1, size - 1), 9)]
    rules.append((size, [size - 1, size - 2, size - 3]))
    expected, queue = set(), [frozenset()]
    for held in queue:
        for vertex, (fact, needs) in enumerate(rules, 1000):
            if size not in held and fact not in held and held.issuperset(needs):
                expected.add((held, f"r{vertex} -> f{fact}", held | {fact}))
                queue += [held | {fact}] * (held | {fact} not in queue)

    def name(held):
        return "{" + " + ".join(f"f{fact}" for fact in sorted(held)) + "}" if held else "start"

    graph = load(tmp_path, "mulval", graph_text(rules), Goals((f"f{size}",)), default_probability=1)
    assert meaning(graph) == {(name(a), rule): (0, {name(b): 1}) for a, rule, b in expected}
    assert all(graph.states.index(state) == i for i, state in enumerate(graph.states))


def test_an_exploding_fact_set_is_refused(tmp_path):
    text = graph_text([(fact, []) for fact in range(1, 300)] + [(300, range(1, 300))])
    with refused("more than 1,000,000 states.*max_states"):
        load(tmp_path, "mulval", text, Goals(("f300",)), remember="all")
    assert len(load(tmp_path, "mulval", MULVAL, GOALS, max_states=4).states) == 4
    with refused("more than 3 states"):
        load(tmp_path, "mulval", MULVAL, GOALS, max_states=3, remember="all")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<1>||--execCode(db,root)\n   (2) RULE 2 : remote exploit\n", "with -l"),
        (vertex_rows(), "no MulVAL arcs"),
        (MULVAL + "2,77,-1\n", "vertex 77"),
        (MULVAL + '12,"cut off', "line 22"),
        (MULVAL + '1,"other","OR",0', "two vertices 1"),
        (vertex_rows() + "".join(f"{b},{a},-1\n" for a, b in ARCS), "swapped"),
        (vertex_rows({2: 7.5}) + ARC_ROWS, "not a probability"),
        (MULVAL_XML[:-40], "cut off"),
        ('<!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]>' + MULVAL_XML, "entities"),
        (MULVAL.replace(DB, "execCode(db,user)"), r"targets: unknown .* mean 'execCode\(db,user"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_graph_is_refused(tmp_path, text, message):
    with refused(message):
        load(tmp_path, "mulval", text, GOALS)


def test_a_lost_arc_is_announced(tmp_path, caplog):
    load(tmp_path, "mulval", MULVAL.replace("2,4,-1\n", ""), GOALS)
    assert "vertex 4" in caplog.text


@pytest.mark.parametrize("third", [",0.25", ",17", ",1.0E-4", ',"0,25"', ""])
def test_an_arc_s_third_column_may_be_any_number(tmp_path, third):
    text = vertex_rows() + ARC_ROWS.replace(",-1", third)
    assert meaning(load(tmp_path, "mulval", text, GOALS, detection=0.25)) == MEANS


def test_cumulative_metrics_after_a_cycle_are_not_divided(tmp_path):
    back = '12,"RULE 5 (pivot)","AND",0.3\n3,12,-1\n12,1,-1\n'
    text = vertex_rows({5: 0.5, 7: 0.5, 3: 0.75, 2: 0.6, 1: 0.6}) + ARC_ROWS + back
    with refused("vertex 2.*cycle.*from before probAssess"):
        successes(tmp_path, text)
    assert successes(tmp_path, text, probabilities={"remote exploit": 0.6}) == [0.6, 0.5, 0.6]


def test_a_metric_that_rounding_has_worn_down_is_announced(tmp_path, caplog):
    rest = {7: 0.001, 10: 0.002, 9: 0.002}
    successes(tmp_path, vertex_rows({5: 0.01, 3: 0.011, 2: 0.0055, 1: 0.0055} | rest) + ARC_ROWS)
    assert not caplog.text
    successes(tmp_path, vertex_rows({5: 0.01, 3: 0.011, 2: 0.0002, 1: 0.0002} | rest) + ARC_ROWS)
    assert "rounds to 4 decimals" in caplog.text and f"'CVE-1 -> {DB}'" in caplog.text
