import copy
import os
import re
from contextlib import closing

import jax
import numpy as np
import pytest

import decoyjax as dj
from decoyjax.game import batches
from decoyjax.game.batches import Call
from decoyjax.game.effort import MOST_LANES
from decoyjax.game.precision import in_float64
from decoyjax.methods.designer import run_design
from decoyjax.methods.gradient.ascent import ascend
from decoyjax.methods.options import Options
from decoyjax.sweeps import batching, devices, processes
from decoyjax.sweeps.local import run_here
from decoyjax.sweeps.plan import read_plan
from decoyjax.sweeps.threads import as_job
from tests.sweeps.support import GRID, batch_program, read_rows, running, write_sweep


def powers(kernel, base, size, count):
    x = np.ones((2, size))
    try:
        for _ in range(count):
            x = yield Call(kernel, np.float64(base), x, most_lanes=4)
    except ArithmeticError as error:
        return base, str(error)
    return base, x.sum()


def finish(jobs):
    return dict(value for step in batching.run_in_step(jobs) for value in step)


def test_each_shape_compiles_once_and_each_job_gets_its_own_answers():
    traced = []

    def kernel(base, x):
        traced.append(x.shape)
        return base * x

    with jax.enable_x64(False):
        found = finish(powers(kernel, n + 0.1, 1 + n % 2, n % 4) for n in range(11))
    expected = {n + 0.1: 2 * (1 + n % 2) * (n + 0.1) ** (n % 4) for n in range(11)}
    assert found == pytest.approx(expected, rel=1e-14)
    assert sorted(traced) == [(1,), (2,)]


def test_an_error_in_a_batch_reaches_only_the_job_that_caused_it(monkeypatch):
    sizes, start = [], devices.Device.start

    def fragile(self, models, lanes, coming):
        sizes.append(len({*map(id, models)}))
        if any(model.numbers == [3] for model in models):
            raise ArithmeticError("three")
        return start(self, models, lanes, coming)

    monkeypatch.setattr(devices.Device, "start", fragile)
    found = finish(powers(jax.lax.mul, n, 1, 2) for n in (2, 3, 4))
    assert found == {2: 8, 3: "three", 4: 32} and max(sizes) > 1


def test_jobs_start_only_as_there_is_room():
    started = []
    jobs = (started.append(n) or powers(jax.lax.mul, n, 1, 2) for n in range(500))
    next(filter(None, batching.run_in_step(jobs)))
    assert len(started) <= 4 * jax.local_device_count()


def points_of(folder, budgets, more=""):
    grid = f'[grid]\n"defense.budget" = {[*map(float, budgets)]}\n{more}'
    return read_plan(write_sweep(folder, grid)).points


def records_of(points, usage=None):
    found = {key: x for step in run_here(points, usage) for key, x in step.items()}
    return [found[point.digest] for point in points]


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setenv("DECOYJAX_LAYOUT", "accelerator")


@pytest.mark.slow
def test_an_accelerator_fills_its_lanes_and_searches_as_a_cpu_does(tmp_path, monkeypatch):
    points = points_of(tmp_path, np.linspace(0.5, 2.5, 50), "discount = [0.8, 0.85, 0.9, 0.95]")
    on_cpu = records_of(points[::40])
    monkeypatch.setenv("DECOYJAX_LAYOUT", "accelerator")
    alone, all_ = devices.Usage(), devices.Usage()
    (lone,), together = records_of(points[:1], alone), records_of(points, all_)

    assert len(points) == 200 and all_.real_lanes >= 0.8 * all_.lanes
    assert all_.calls <= 1.25 * all_.real_lanes / MOST_LANES and all_.calls < 10 * alone.calls
    assert lone == together[0]
    for ours, theirs in zip(together[::40], on_cpu, strict=True):
        assert len(ours["starts"]) == len(theirs["starts"]) > 1
        assert ours["defender_value"] == pytest.approx(theirs["defender_value"], abs=1e-6)


def test_no_solve_of_a_point_is_left_out_of_the_batches(tmp_path, accelerator, monkeypatch):
    def refuse(*_):
        raise AssertionError("a call outside the batches")

    monkeypatch.setattr(batches, "compiled", refuse)
    (record,) = records_of(points_of(tmp_path, [1.0]))
    assert record["status"] == "ok", record


@pytest.fixture
def first_climb(tmp_path, accelerator):
    problem = dj.load_problem(write_sweep(tmp_path).with_name("problem.toml"))
    with closing(as_job(lambda: run_design(problem, Options.parse({}), swept=True))) as job:
        call = next(job)
        while call.kernel is not ascend:
            call = job.send(in_float64(batches.run_alone)(call))
        return call


def test_the_width_follows_memory(first_climb, monkeypatch):
    assert devices.width_of(first_climb) == MOST_LANES
    monkeypatch.setattr(batches, "device_memory", lambda: 1)
    assert devices.width_of(first_climb) == 1


def test_lapack_is_never_called_on_a_batch(first_climb):
    """Batched calls can deadlock the CPU's thread pool."""
    program, *batch = batch_program(first_climb)
    text = program.lower(*batch).as_text()
    shapes = re.findall(r"custom_call @lapack.* : \(tensor<([\dx]+)xf64>", text)
    assert shapes and all(shape.count("x") == 1 for shape in shapes)


SPY = """
import sys
import decoyjax as dj
from decoyjax.sweeps.devices import Device

start, used = Device.start, set()
Device.start = lambda self, *batch: used.add(self.device.id) or start(self, *batch)
dj.sweep(*sys.argv[1:])
print(sorted(used))
"""


@pytest.mark.slow
def test_three_devices_share_the_work_and_give_the_same_table(tmp_path, accelerator, no_plots):
    """That process is also one that never asked for float64."""
    file = write_sweep(tmp_path, "[solve]\nbatch_size = 8\n" + GRID)
    dj.sweep(file, tmp_path / "one")
    with running("-c", SPY, file, tmp_path / "three", JAX_NUM_CPU_DEVICES="3") as process:
        printed = process.communicate(timeout=300)[0]
    assert printed.endswith("[0, 1, 2]\n"), printed
    assert read_rows(tmp_path / "three") == read_rows(tmp_path / "one")


@pytest.mark.slow
def test_processes_give_the_records_of_this_one_and_outlive_a_crash(tmp_path):
    points = points_of(tmp_path, [0.5, 1.0, 1.5])
    cores = [*getattr(os, "sched_getaffinity", lambda _: [0])(0)]
    crashing = copy.copy(points[0])
    object.__setattr__(crashing, "options", Crash())
    object.__setattr__(crashing, "digest", "crash")
    steps = processes.run_in_processes([points[0], crashing, *points[1:]], [cores], None)
    found = {key: x for step in steps for key, x in step.items()}
    assert "its process ended" in found.pop("crash")["error"]
    assert [*found.values()] == records_of(points)


class Crash:
    def __reduce__(self):
        return os._exit, (9,)


def test_a_users_own_objective_stays_in_this_process(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "2")
    points = points_of(tmp_path, [0.5, 1.0])
    assert len(processes.cores_of_processes(points)) == 2
    object.__setattr__(points[0], "options", Options.parse({"objective": lambda game, x: 0.0}))
    assert not processes.cores_of_processes(points)
