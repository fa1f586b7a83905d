"""Whatever a file holds, the reader gives a sound model or an InputError that quotes no secret."""

import copy
import json
import pickle
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decoyjax.errors import InputError
from decoyjax.formats.bloodhound import describe, is_collection, read_directory
from experiments.collections_generator import write_collection
from tests.formats.bloodhound import support
from tests.formats.bloodhound.support import document, graph_of, office, write, zipped
from tests.formats.test_fuzz import EXAMPLES, check_sound, damaged

SECRET = "hunter2"
PRIVATE = {"userpassword": SECRET, "description": f"was {SECRET}"}
FILES = support.exports(**PRIVATE) | {
    "computers": document("computers", office(**PRIVATE)["computers"])
}
ODD = [
    None,
    True,
    0,
    -1,
    2.5,
    10**30,
    "",
    "A",
    "\ud800",
    "DN=",
    [],
    {},
    [None],
    [[]],
    [1],
    {"a": 1},
]


def check(*paths):
    """Gives what the user could see of the content."""
    assert all(is_collection(path) in (True, False) for path in paths)
    try:
        directory = read_directory(paths)
    except InputError as error:
        return str(error)
    shown = json.dumps(describe(directory, support.settings()), ensure_ascii=False)
    with suppress(InputError):
        check_sound(graph_of(directory, detection=0.1))
    assert len({name.upper() for name in directory.names}) == len(directory.ids)
    return shown.encode().decode()


@pytest.mark.parametrize("kind", [*FILES, "zip"])
@pytest.mark.slow
def test_a_damaged_file(tmp_path, kind):
    rest = zipped(tmp_path / "rest.zip", office(**PRIVATE))

    @settings(max_examples=EXAMPLES)
    @given(damaged(FILES.get(kind) or rest.read_bytes()))
    def fuzz(content):
        shown = check(write(tmp_path / "file", content), *[rest] * (kind == "computers"))
        # Damage can turn a secret into a name, but an error must never quote one.
        assert shown.startswith("{") or SECRET not in shown

    fuzz()


def places(value):
    """Each list or table in `value`, with one of its keys. Long lists repeat themselves."""
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value))[:2]:
            yield value, key
            yield from places(value[key])


@pytest.fixture(scope="module")
def documents(tmp_path_factory):
    path = tmp_path_factory.mktemp("company") / "c.zip"
    write_collection(path, staff=2)
    with zipfile.ZipFile(path) as archive:
        found = [json.loads(archive.read(name)) for name in archive.namelist()]
    return path, [*found, support.cypher(), support.opengraph()]


def test_valid_json_with_a_value_of_the_wrong_type(tmp_path, documents):
    rest, originals = documents

    @settings(max_examples=EXAMPLES)
    @given(st.sampled_from(range(len(originals))), st.integers(0, 10**6), st.sampled_from(ODD))
    def fuzz(which, where, value):
        spots = list(places(content := copy.deepcopy(originals[which])))
        holder, key = spots[where % len(spots)]
        holder[key] = value
        assert check(rest, write(tmp_path / "file", json.dumps(content)))

    fuzz()


@pytest.mark.parametrize("kind", FILES)
def test_no_secret_is_kept_or_quoted_wherever_a_file_ends(tmp_path, caplog, kind):
    text = FILES[kind]
    assert SECRET.encode() not in pickle.dumps(read_directory([write(tmp_path / "f", text)]))
    for end in range(text.index(SECRET), text.index(SECRET) + 60):
        assert SECRET not in check(write(tmp_path / "f", text[:end])) + caplog.text
