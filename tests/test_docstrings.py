"""The reference is generated from the docstrings, so they must be complete and true."""

import dataclasses
import doctest
import inspect
import re
import shutil
from operator import attrgetter
from pathlib import Path

import pytest

import decoyjax as dj

ROOT = Path(__file__).parent.parent
CELLS = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
PUBLIC = {name: attrgetter(name)(dj) for name in re.findall(r"`([\w.]+)`", " ".join(CELLS))}
"""The package's names, and the methods that the manual promises."""
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value)]
CONSTRUCTED = ["Method", "Problem"]
PARTLY_PRIVATE = ["AttackGraph", "Game", "MDP", "Plan", "Traces", "View"]
"""Some of their fields are no part of the API."""


def entries(value, section):
    found = re.search(rf"^{section}:\n((?:    .*\n?)+)", inspect.getdoc(value), re.MULTILINE)
    return re.findall(r"^    \**(\w+): \S", found[1], re.MULTILINE) if found else []


def test_every_public_name_is_in_the_reference():
    assert sorted(name for name in PUBLIC if "." not in name) == dj.__all__
    assert [name for name, value in PUBLIC.items() if not value.__doc__] == []


@pytest.mark.parametrize("name", [x for x in PUBLIC if x not in CLASSES] + CONSTRUCTED)
def test_a_function_documents_its_arguments_and_its_result(name):
    value = PUBLIC[name]
    signature = inspect.signature(value.__init__ if name in CONSTRUCTED else value)
    assert entries(value, "Args") == [key for key in signature.parameters if key != "self"]
    assert ("\nReturns:\n" in inspect.getdoc(value)) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", [x for x in CLASSES if dataclasses.is_dataclass(PUBLIC[x])])
def test_a_record_documents_its_fields(name):
    record = PUBLIC[name]
    listed, fields = {*entries(record, "Attributes")}, {x.name for x in dataclasses.fields(record)}
    assert listed and listed <= fields | {*dir(record)}
    assert name in PARTLY_PRIVATE or listed >= inspect.get_annotations(record).keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in PUBLIC if ">>>" in (PUBLIC[x].__doc__ or "")])
def test_the_example_runs(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs/paper", tmp_path / "configs/paper")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed
