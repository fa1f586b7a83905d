"""Imports point one way, close no cycle, and take no private name."""

import ast
import re
from pathlib import Path

import networkx as nx
import pytest

import decoyjax

PACKAGE = Path(decoyjax.__file__).parent
LAYERS = "errors schema files mdp problem game methods formats fitting analysis report sweeps cli"
NAMED_TUPLES = {"_replace", "_asdict", "_fields"}
OTHER_LIBRARIES = {"_exit"}


def modules():
    for file in PACKAGE.rglob("*.py"):
        parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), ast.parse(file.read_text())


def run_time_nodes(node):
    """All of the tree, function bodies too, but for what only a type checker reads."""
    yield node
    if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from run_time_nodes(child)


def import_graph(trees):
    graph = nx.DiGraph()
    for name, tree in trees.items():
        for node in run_time_nodes(tree):
            if isinstance(node, ast.Import):
                graph.add_edges_from((name, x.name) for x in node.names if x.name in trees)
            elif isinstance(node, ast.ImportFrom) and node.module in trees:
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph.add_edges_from((name, x if x in trees else node.module) for x in inner)
    return graph


def private_uses(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (alias.name for alias in node.names if alias.name.startswith("_"))
        elif isinstance(node, ast.Attribute) and re.fullmatch(r"_\w*[^_]", node.attr):
            yield from [node.attr] * (ast.unparse(node.value) not in ("self", "cls"))


def defined_in(tree):
    kinds = (ast.FunctionDef, ast.ClassDef)
    return {node.name for node in ast.walk(tree) if isinstance(node, kinds)}


@pytest.fixture(scope="module")
def trees():
    return dict(modules())


def rank(module):
    # The levers load no JAX, and are part of a problem's description.
    return LAYERS.split().index(module.replace("game.levers", "problem").split(".")[1])


def test_imports_point_one_way(trees):
    edges = import_graph(trees).edges
    inner = [(a, b) for a, b in edges if not {a, b} & {"decoyjax", "decoyjax.__main__"}]
    assert len(inner) > 500 and not [(a, b) for a, b in inner if rank(b) > rank(a)]


def test_there_is_no_import_cycle(trees):
    assert not [x for x in nx.strongly_connected_components(import_graph(trees)) if len(x) > 1]


def test_a_cycle_through_a_function_would_be_noticed():
    trees = {"a": ast.parse("import b"), "b": ast.parse("def f():\n    from a import g")}
    assert not nx.is_directed_acyclic_graph(import_graph(trees))


def test_no_module_uses_the_private_names_of_another(trees):
    allowed = NAMED_TUPLES | OTHER_LIBRARIES
    found = {name: {*private_uses(x)} - allowed - defined_in(x) for name, x in trees.items()}
    assert not {name: used for name, used in found.items() if used}
    assert {*private_uses(ast.parse("from a import _b\nc._d"))} == {"_b", "_d"}


def test_the_report_solves_nothing(trees):
    graph = import_graph(trees)
    drawn_on = {b for a, b in graph.edges if a.startswith("decoyjax.report")}
    solving = (
        "decoyjax.mdp",
        "decoyjax.game.evaluat",
        "decoyjax.game.game",
        "decoyjax.analysis.trials",
    )
    assert not [name for name in drawn_on if name.startswith(solving)]


def test_a_design_holds_no_shared_lock_while_a_sweep_pauses_it(trees):
    searching = ("decoyjax.methods", "decoyjax.game")
    for name in (x for x in trees if x.startswith(searching) and ".levers" not in x):
        imports = (x for x in ast.walk(trees[name]) if isinstance(x, ast.ImportFrom))
        taken = [alias.name for x in imports if x.module == "functools" for alias in x.names]
        assert "cached_property" not in taken, name
