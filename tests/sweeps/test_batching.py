import re

import jax
import numpy as np
import pytest

import decoyjax as dj
from decoyjax.game import batches
from decoyjax.game.batches import Call, stack
from decoyjax.methods.designer import run_design
from decoyjax.methods.options import Options
from decoyjax.sweeps import batching, devices
from decoyjax.sweeps.threads import as_job
from tests.sweeps.support import running, write_sweep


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
    sizes, run = [], devices.Devices.run

    def fragile(self, calls, layout):
        sizes.append(len(calls))
        if any(call.shared == 3 for call in calls):
            raise ArithmeticError("three")
        return run(self, calls, layout)

    monkeypatch.setattr(devices.Devices, "run", fragile)
    found = finish(powers(jax.lax.mul, n, 1, 2) for n in (2, 3, 4))
    assert found == {2: 8, 3: "three", 4: 32} and max(sizes) > 1


def test_jobs_start_only_as_there_is_room():
    started = []
    jobs = (started.append(n) or powers(jax.lax.mul, n, 1, 2) for n in range(500))
    next(filter(None, batching.run_in_step(jobs)))
    assert len(started) <= 4 * jax.local_device_count()


@pytest.fixture
def first_call(tmp_path):
    problem = dj.load_problem(write_sweep(tmp_path).with_name("problem.toml"))
    return next(as_job(lambda run: run_design(problem, Options.parse({}), None, run)))


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_the_width_follows_memory_and_not_the_devices(first_call, monkeypatch, platform):
    def layout(count):
        monkeypatch.setattr(jax, "local_device_count", lambda: count)
        return devices.Layout.of(first_call)

    monkeypatch.setattr(jax, "default_backend", lambda: platform)
    assert layout(8).width == layout(1).width and layout(8).devices == 8
    assert (layout(1).width > 1) == (platform == "gpu")
    monkeypatch.setattr(batches, "device_memory", lambda: 1)
    assert layout(8) == (1, 1 if platform == "cpu" else 8)


def test_lapack_is_never_called_on_a_batch(first_call):
    """Batched calls can deadlock the CPU's thread pool."""
    batch = stack([(first_call.shared, first_call.lanes)] * 2)
    text = batches.stacked_program(first_call.kernel).lower(*batch).as_text()
    shapes = re.findall(r"custom_call @lapack.* : \(tensor<([\dx]+)xf64>", text)
    assert shapes and all(shape.count("x") == 1 for shape in shapes)


SPY = """
import sys
import decoyjax as dj
from decoyjax.game import batches

program, used = batches.stacked_program, set()

def spy(*key):
    def run(*batch):
        answers = program(*key)(*batch)
        used.update((shard.device.id, len(shard.data)) for shard in answers[0].addressable_shards)
        return answers
    return run

batches.stacked_program = spy
dj.sweep(*sys.argv[1:])
print(sorted(used))
"""


@pytest.mark.slow
def test_three_devices_share_the_work_and_give_the_same_table(reference, tmp_path):
    """This process is also one that never asked for float64."""
    file = reference.parent / "sweep.toml"
    with running("-c", SPY, file, tmp_path, JAX_NUM_CPU_DEVICES="3") as process:
        printed = process.communicate(timeout=300)[0]
    assert printed.endswith("[(0, 1), (1, 1), (2, 1)]\n"), printed
    assert (tmp_path / "results.csv").read_bytes() == (reference / "results.csv").read_bytes()
