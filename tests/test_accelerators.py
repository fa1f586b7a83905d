"""The main computations lower for CUDA, and never call back to the host. No GPU is needed."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest

import decoyjax as dj
from decoyjax.game.game import game_of
from decoyjax.game.levers import Plan
from decoyjax.methods.certificate import Certificate
from decoyjax.methods.designer import design_job
from decoyjax.methods.jobs import Call, stack
from decoyjax.methods.options import Options
from decoyjax.methods.probes import probe
from decoyjax.methods.search import Search
from decoyjax.sweeps.devices import program
from tests.models import SOLVERS, random_mdp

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
def test_the_solvers_stay_on_the_device(name, solver):
    mdp, reward, _, _ = random_mdp(0, solver)
    assert not host_work(jax.jit(COMPUTATIONS[name]), mdp, reward)


def first_probe(problem):
    search = Search(game_of(problem), Options())
    placed = search.game.levers.placing()[None]
    plans = Plan(np.zeros((1, search.game.levers.size)), placed)
    return Call(probe, Certificate(search, placed, 0.01).prober, plans)


CALLS = {
    "climb": lambda problem: next(design_job(problem, Options())),
    "one_round": lambda problem: next(design_job(problem, Options(method="irl"))),
    "probe": first_probe,
}


@pytest.mark.parametrize("name", CALLS)
def test_the_searches_stay_on_the_device_as_a_sweep_runs_them(name):
    call = CALLS[name](dj.load_problem(PROBLEM))
    assert call.kernel.__name__ == name
    assert not host_work(program(call.kernel, 1), *stack([(call.shared, call.lanes)] * 2))
