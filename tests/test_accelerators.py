"""The main computations lower for CUDA, and never call back to the host. No GPU is needed."""

import re
from contextlib import closing
from pathlib import Path

import jax
import numpy as np
import pytest

import decoyjax as dj
from decoyjax.game.batches import run_alone
from decoyjax.methods.designer import run_design
from decoyjax.methods.options import Options
from decoyjax.sweeps.threads import as_job
from tests.models import SOLVERS, random_mdp
from tests.sweeps.support import batch_program

PROBLEM = Path(__file__).parents[1] / "configs" / "paper" / "attack_graph.toml"


def host_work(function, *arguments):
    """Whatever in the CUDA program would leave the device."""
    traced = function.trace(*arguments).jaxpr
    if callbacks := re.findall(r"\b(?:\w+_callback|debug_print)\[", str(traced)):
        return callbacks
    exported = jax.export.export(function, platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    pattern = r"custom_call @\w*(?:callback|lapack)\w*|stablehlo\.(?:send|recv|infeed|outfeed)"
    return re.findall(pattern, exported.mlir_module())


def test_a_callback_would_be_noticed():
    assert host_work(jax.jit(lambda x: jax.pure_callback(np.sin, x, x)), np.zeros(2))


COMPUTATIONS = {
    "soft": lambda mdp, x: dj.solve_soft(mdp, x, 0.1).value,
    "gradient": jax.grad(lambda mdp, x: dj.solve_soft(mdp, x, 0.1).policy[0], argnums=1),
    "hard": lambda mdp, x: dj.solve_hard(mdp, x).value,
    "occupancy": dj.occupancy,
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", COMPUTATIONS)
@pytest.mark.slow
def test_the_solvers_stay_on_the_device(name, solver):
    mdp, reward, _, _ = random_mdp(0, solver)
    assert not host_work(jax.jit(COMPUTATIONS[name]), mdp, reward)


MEASURES = {"tripwires": {"count": 1}, "fixes": {"count": 1}}
DESIGNS = {
    "ascend": ({}, {}),
    "one_round": ({}, {"method": "irl"}),
    "probe": ({"defense.budget": 1.0}, {"certify": 1e-9, "starts": 1, "steps": 1}),
    "_value": ({"defense": MEASURES, "attacker.temperature": 0}, {}),
    "_with_policies_fixed": ({"defense": MEASURES}, {"enumeration": False}),
}


@pytest.mark.parametrize("kernel", DESIGNS)
@pytest.mark.slow
def test_the_searches_stay_on_the_device_as_a_sweep_runs_them(kernel):
    overrides, settings = DESIGNS[kernel]
    problem, options = dj.load_problem(PROBLEM, overrides), Options.parse(settings)
    with closing(as_job(lambda: run_design(problem, options, swept=True))) as job:
        call = next(job)
        while call.kernel.__name__ != kernel:
            call = job.send(run_alone(call))
    assert not host_work(*batch_program(call))
