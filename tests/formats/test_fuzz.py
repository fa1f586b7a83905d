"""Whatever a file holds, a reader gives a sound model or an InputError."""

import os
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decoyjax.errors import InputError
from decoyjax.formats.overrides import parse_override
from decoyjax.formats.problem_file import load_problem
from decoyjax.formats.settings import Goals
from tests.formats import samples, test_checkers
from tests.formats.samples import load, write
from tests.formats.test_table import workbook

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "100"))
PROBLEM = """\
discount = 0.9
start = { "0,0" = 1.0 }
sensors = ["1,0"]
[model]
grid = { rows = 3, cols = 3, slip = 0.1, walls = ["1,1"] }
names = { "0,2" = "spare" }
[targets]
"2,2" = 1.0
[defense]
decoys = ["0,2"]
hardening = [{ at = "0,0", action = "N" }]
[[attackers]]
name = "a"
model = { grid = { slip = 0.2 } }
"""
FILES = {
    "problem": PROBLEM,
    "table": samples.TABLE,
    "workbook": workbook(),
    "mulval txt": samples.vertex_rows({1: 0.2, 2: 0.2, 3: 0.5, 5: 0.5}) + samples.ARC_ROWS,
    "mulval xml": samples.MULVAL_XML,
    "nasim": samples.NASIM,
    "prism": samples.PRISM,
    "prism labels": samples.PRISM_LABELS,
    "prism rewards": "4 3 2\n0 0 1 8\n1 0 3 1/2\n",
    "prism combined": test_checkers.COMBINED,
    "prism reward rows": "4 3 3\n0 try\n0 2:3\n1 4:1 1/2:3 go\n",
    "storm": test_checkers.STORM,
    "storm labels": test_checkers.STORM_LABELS,
    "drn": samples.DRN,
    "edges": "source,target,probability,cost\na,b,0.5,1\na,b,0.25,\nb,c,1,2\n",
}
AWKWARD = [
    *"\0\r\n\t\"',;:/\\#%&*<>[]{}()=-²٣",
    *["", "0", "1", "-1", "nan", "inf", "1e999", "1e-999", "1/0", "9" * 25, "9" * 5000],
    *["true", "null", "[]", "{}", "[[1]]", '""', "2020-01-01", "&a", "*a", "<<", "OR", "AND"],
]
PIECES = st.sampled_from([piece.encode() for piece in AWKWARD]) | st.binary(max_size=3)


@st.composite
def damaged(draw, content):
    data = content.encode() if isinstance(content, str) else content
    parts = re.findall(rb'"[^"\n]*"|\[[^][\n]*\]|[\w.]+|.', data, re.DOTALL)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(parts)))
        span = draw(st.sampled_from([0, 1, 1, 1, 1, 8, len(parts)]))
        parts[at : at + span] = [draw(PIECES | st.sampled_from(parts))]
    return b"".join(parts)


def read(folder, kind, content):
    match kind:
        case "problem":
            return load_problem(write(folder / "p.toml", content)).attackers[0].graph
        case "table" | "workbook" | "edges":
            return load(folder, "transitions", content)
        case "mulval txt" | "mulval xml":
            return load(folder, "mulval", content, Goals(("execCode(db,root)",)))
        case "prism combined":
            return load(folder, "prism", content, costs="time")
        case "storm":
            return load(folder, "prism", content)
        case "prism labels" | "storm labels":
            write(folder / "m.lab", content)
            return load(folder, "prism", samples.PRISM)
        case "prism rewards" | "prism reward rows":
            return load(
                folder, "prism", samples.PRISM, costs=str(write(folder / "m.trew", content))
            )
        case _:
            return load(folder, kind, content, **({"costs": "time"} if kind == "drn" else {}))


def check_sound(graph):
    assert graph.transitions.shape == (len(graph.cost), len(graph.states))
    assert np.allclose(graph.transitions.sum(axis=1), 1, rtol=0, atol=1e-12)
    assert (graph.transitions.data > 0).all()
    assert (np.isfinite(graph.cost) & (graph.cost >= 0)).all()
    samples.meaning(graph)


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.slow
def test_a_damaged_file(tmp_path, kind):
    check_sound(read(tmp_path, kind, FILES[kind]))

    @settings(max_examples=EXAMPLES)
    @given(damaged(FILES[kind]))
    def check(content):
        with suppress(InputError):
            check_sound(read(tmp_path, kind, content))

    check()


def test_a_damaged_override(tmp_path):
    path = write(tmp_path / "p.toml", PROBLEM)
    written = ["attackers.a.model.grid.walls=[[0, 1]]", 'targets."1,2"=2', "model={drn='m'}"]

    @settings(max_examples=EXAMPLES)
    @given(st.sampled_from(written).flatmap(damaged))
    def check(text):
        with suppress(InputError):
            load_problem(path, dict([parse_override(text.decode(errors="replace"))]))

    check()
