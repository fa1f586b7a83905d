import errno
import json
import os
import shutil
import signal

import pytest

from tests.sweeps.support import GRID, running, saved, snapshot, wait_for, write_sweep

# The command, stalled in the middle of the third write that it makes.
STALLING = """
import itertools, os, pathlib, sys, time
from decoyjax.cli.app import main

fsync, writes = os.fsync, itertools.count(1)

def stall(file):
    if next(writes) == 3:
        pathlib.Path("stalled").touch()
        time.sleep(600)
    fsync(file)

os.fsync = stall
main(sys.argv[1:])
"""


def same_table(one, other):
    return (one / "results.csv").read_bytes() == (other / "results.csv").read_bytes()


@pytest.fixture
def copy(reference, tmp_path):
    """A finished sweep and its inputs, moved elsewhere."""
    shutil.copytree(reference.parent, tmp_path / "moved", copy_function=shutil.copyfile)
    return tmp_path / "moved" / "sweep.toml", tmp_path / "moved" / "out"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
@pytest.mark.slow
def test_a_stopped_sweep_resumes_to_the_same_table(reference, tmp_path, command, name):
    file, out = write_sweep(tmp_path), tmp_path / "out"
    with running("-c", STALLING, "sweep", file, "--out", out, cwd=tmp_path) as process:
        wait_for((tmp_path / "stalled").exists, process)
        before = snapshot(out)
        assert "in use" in command(file, out, code=2)
        assert snapshot(out) == before
        process.send_signal(getattr(signal, name))
        printed = process.communicate(timeout=300)[0]
    if name == "SIGINT":
        assert process.returncode == 130 and "resume" in printed and "Traceback" not in printed
    (first,) = saved(out)
    assert "(1 from an earlier run)" in command(file, out)
    assert same_table(out, reference) and snapshot(out)[first] == before[first]
    assert not list(out.rglob("*.tmp"))


@pytest.mark.parametrize(("room", "kept"), [(0, 0), (6, 5), (16, 15)])
@pytest.mark.slow
def test_a_full_disk_loses_nothing(reference, tmp_path, command, monkeypatch, room, kept):
    file, out, writes = write_sweep(tmp_path), tmp_path / "out", iter(range(room))

    def fsync(_):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert "No space left" in command(file, out, code=2)
    assert len(saved(out)) == kept and not (out / "results.csv").exists()
    command(file, out)
    assert same_table(out, reference)


def test_a_moved_sweep_is_still_the_same_sweep(reference, copy, command):
    file, out = copy
    table = file.with_name("graph.csv").rename(file.with_name("renamed.csv"))
    table.write_text(table.read_text().replace("0.8", "0.80"))
    problem = file.with_name("problem.toml")
    problem.write_text("# A comment.\n" + problem.read_text().replace("graph.csv", table.name))
    assert "(15 from an earlier run)" in command(file, out)
    assert same_table(out, reference)


def test_damaged_points_are_run_again(reference, copy, command):
    file, out = copy
    cut, swapped, gone, other, *_ = saved(out)
    cut.write_text(cut.read_text()[:100])
    shutil.copyfile(other, swapped)
    gone.unlink()
    assert "(12 from an earlier run)" in command(file, out)
    assert same_table(out, reference)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("sweep.toml", "2.5", "2.6", "its grid differs"),
        ("sweep.toml", GRID, f"{GRID}[solve]\nseed = 1", "its [solve] table differs"),
        ("problem.toml", "vault = 1.0", "vault = 1.1", "its problem differs"),
        ("graph.csv", "0.7\nhall,up,gate,0.3", "0.3\nhall,up,gate,0.7", "model's data differ"),
        ("out/sweep.json", '"format": 1', '"format": 2', "has format 2"),
        ("out/sweep.json", "{", "", "no readable sweep.json"),
    ],
)
def test_another_sweeps_folder_is_refused_and_left_intact(copy, command, name, old, new, message):
    file, out = copy
    changed = file.parent / name
    changed.write_text(changed.read_text().replace(old, new))
    before = snapshot(out)
    assert message in command(file, out, code=2)
    assert snapshot(out) == before


def test_a_users_own_files_are_left_intact(tmp_path, command):
    file = write_sweep(tmp_path)
    before = snapshot(tmp_path)
    assert "is not empty" in command(file, tmp_path, code=2)
    assert "is a file" in command(file, file, code=2)
    assert "cannot use" in command(file, file / "out", code=2)
    assert snapshot(tmp_path) == before


def test_resuming_under_other_versions_warns(copy, command, caplog):
    file, out = copy
    manifest = json.loads((out / "sweep.json").read_text())
    (out / "sweep.json").write_text(json.dumps(manifest | {"versions": {"jax": "0.1"}}))
    command(file, out)
    assert "other versions" in caplog.text
