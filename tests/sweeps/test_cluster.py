import json
import re
import socket
import sys
import time
from contextlib import ExitStack

import pytest

import decoyjax as dj
from decoyjax.sweeps import cluster, workers
from tests.sweeps.support import ONE_POINT, running, saved, wait_for, write_sweep

distributed = pytest.importorskip("distributed")

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# Loaded by the worker that is to be killed: it finishes one task, and stalls in its second.
STALLING = """
import itertools, pathlib, time
from decoyjax.sweeps import local

def dask_setup(worker):
    run_here, tasks = local.run_here, itertools.count(1)

    def stall(points):
        if next(tasks) == 2:
            pathlib.Path("stalled").touch()
            time.sleep(600)
        return run_here(points)

    local.run_here = stall
"""
# Loaded by the other: every task that holds seed 13 raises.
UNLUCKY = """
from decoyjax.sweeps import local

def dask_setup(worker):
    run_here = local.run_here
    local.run_here = lambda points: run_here([p for p in points if 1 / (p.options.seed - 13)])
"""
# Loaded by a worker that is to claim an old Dask.
OUTDATED = """
def dask_setup(worker):
    old = {"dask": "2024.1.0", "distributed": "2024.1.0"}
    worker.handlers["versions"] = lambda **_: {"host": {}, "packages": old}
"""
WORKER = ["--nthreads", "1", "--no-nanny", "--local-directory", "."]


@pytest.fixture
def dask(tmp_path):
    """Start `dask ...` in an empty folder of its own."""
    with ExitStack() as stack:

        def start(name, *arguments):
            home = tmp_path / name
            home.mkdir()
            process = running("-m", "dask", *arguments, *LOCAL, cwd=home, log=home / "log")
            return stack.enter_context(process)

        yield start


@pytest.fixture
def scheduler(tmp_path, dask):
    process, log = dask("scheduler", "scheduler", "--port", "0"), tmp_path / "scheduler" / "log"
    pattern = re.compile(r"Scheduler at:\s+(tcp://127.0.0.1:\d+)\s")
    wait_for(lambda: pattern.search(log.read_text()), process)
    return process, pattern.search(log.read_text())[1]


@pytest.mark.slow
def test_a_killed_worker_changes_nothing_and_a_bad_point_fails_alone(
    reference, tmp_path, dask, scheduler, no_plots
):
    address, file, out = scheduler[1], write_sweep(tmp_path / "client"), tmp_path / "out"
    worker = ["worker", address, *WORKER]
    (tmp_path / "stalling.py").write_text(STALLING)
    (tmp_path / "unlucky.py").write_text(UNLUCKY)
    doomed = dask("doomed", *worker, "--preload", tmp_path / "stalling.py")
    others, saved_at_kill, deadline = [], [], time.monotonic() + 300

    def meddle(stage, done):
        assert time.monotonic() < deadline
        for name in ("graph.csv", "problem.toml"):  # No worker could read them now.
            file.with_name(name).unlink(missing_ok=True)
        if done and not others:
            others.append(dask("survivor", *worker, "--preload", tmp_path / "unlucky.py"))
            wait_for(lambda: "Registered to" in (tmp_path / "survivor/log").read_text(), *others)
            wait_for((tmp_path / "doomed" / "stalled").exists, doomed)
            saved_at_kill.append(len(saved(out)))
            doomed.kill()

    result = dj.sweep(file, out, scheduler=address, progress=meddle)
    assert 0 < saved_at_kill[0] < len(result.rows)
    assert (out / "results.csv").read_bytes() == (reference / "results.csv").read_bytes()
    assert json.loads(result.files[0].read_text())["device"] == "cpu"

    file = write_sweep(tmp_path / "client", "[grid]\nseed = [12, 13, 14]")
    rows = dj.sweep(file, tmp_path / "seeds", scheduler=address).rows
    assert [row["status"] for row in rows] == ["ok", "crashed", "ok"]


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_wait_for_workers(tmp_path, scheduler):
    process, address = scheduler

    def kill(stage, done):
        assert stage == "Waiting for a worker"
        process.kill()

    with pytest.raises(dj.InputError, match="lost the scheduler"):
        dj.sweep(write_sweep(tmp_path), tmp_path / "out", scheduler=address, progress=kill)


def until(seconds):
    """A progress callback that keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds

    def check(stage, done):
        assert time.monotonic() < deadline

    return check


def test_paused_workers_are_reported_and_end_the_sweep(
    tmp_path, dask, scheduler, monkeypatch, caplog
):
    monkeypatch.setattr(workers, "_STUCK_SECONDS", 1)
    file, address = write_sweep(tmp_path, ONE_POINT), scheduler[1]
    dask("small", "worker", address, *WORKER, "--memory-limit", "20MB")
    with pytest.raises(dj.InputError, match=r"every worker is paused.*--memory-limit"):
        dj.sweep(file, tmp_path / "out", scheduler=address, progress=until(120))
    assert caplog.text.count("near its memory limit of 20 MB") == 1


def test_another_dask_is_refused_before_any_task(tmp_path, dask, scheduler, command, monkeypatch):
    file, address = write_sweep(tmp_path, ONE_POINT), scheduler[1]
    (tmp_path / "outdated.py").write_text(OUTDATED)
    monkeypatch.setattr(cluster._Tasks, "submit", lambda *_: pytest.fail("a task was sent"))
    dask("old", "worker", address, *WORKER, "--preload", tmp_path / "outdated.py")
    with pytest.raises(dj.InputError, match=r"the worker at \S+ has distributed 2024\.1\.0"):
        dj.sweep(file, tmp_path / "out", scheduler=address, progress=until(120))

    monkeypatch.setattr(workers, "version", lambda name: "2099.1.0")
    printed = command(file, tmp_path / "out", "--scheduler", address, code=2)
    assert "the scheduler has distributed" in printed and "distributed==2099.1.0" in printed


@pytest.mark.parametrize(("scheme", "accepts"), [("tcp", False), ("tcp", True), ("tpc", False)])
def test_an_unreachable_scheduler_is_an_input_error(
    tmp_path, command, monkeypatch, scheme, accepts
):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    file, out = write_sweep(tmp_path, ONE_POINT), tmp_path / "out"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        if accepts:
            deaf.listen()
        address = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
        assert "cannot reach a scheduler" in command(file, out, "--scheduler", address, code=2)
    assert "is empty" in command(file, out, "--scheduler", "", code=2)
    assert not out.exists()


def test_a_missing_extra_is_named(tmp_path, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    printed = command(write_sweep(tmp_path), tmp_path / "out", "--scheduler", "unused", code=2)
    assert "decoyjax[cluster]" in printed


def test_a_worker_with_other_versions_refuses_its_task():
    with pytest.raises(dj.InputError, match=r"this machine has 0\.0\.1"):
        cluster._run_chunk(b"", [], cluster.versions() | {"jax": "0.0.1"})
