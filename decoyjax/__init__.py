"""Design deception on attack graphs, on fast differentiable MDP solvers.

The names below are the public API. Everything else is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from decoyjax.analysis.plan import Plan
    from decoyjax.errors import ConvergenceError, InputError
    from decoyjax.fitting.fitter import fit
    from decoyjax.fitting.record import Fit
    from decoyjax.fitting.sampling import sample_traces
    from decoyjax.formats.networks import from_networkx
    from decoyjax.formats.problem_file import load_problem
    from decoyjax.formats.results import load_defense
    from decoyjax.formats.toolboxes import from_gymnasium, from_mdptoolbox
    from decoyjax.formats.traces import Traces
    from decoyjax.game.best_response import Response, best_response
    from decoyjax.game.evaluation import evaluate
    from decoyjax.game.game import Game
    from decoyjax.game.levers import Defense
    from decoyjax.game.view import View
    from decoyjax.mdp.average import solve_average, stationary
    from decoyjax.mdp.model import MDP
    from decoyjax.mdp.policies import occupancy, policy_value, reach_probability
    from decoyjax.mdp.sampling import Trajectories, sample_trajectories
    from decoyjax.mdp.solution import Solution
    from decoyjax.mdp.solve import hard_backup, soft_backup, solve_hard, solve_soft
    from decoyjax.methods.base import Method
    from decoyjax.methods.designer import design
    from decoyjax.methods.search import Search
    from decoyjax.problem.graph import AttackGraph
    from decoyjax.problem.problem import Problem
    from decoyjax.problem.records import Outcome, Result, Start
    from decoyjax.report.curves import plot_convergence
    from decoyjax.report.plots import plot_attack, plot_robustness
    from decoyjax.report.write import write_report
    from decoyjax.sweeps.runner import SweepResult, sweep

# Names load on first use, so that `--help` and input errors do not wait for JAX.
_MODULES = {
    "analysis.plan": ["Plan"],
    "errors": ["ConvergenceError", "InputError"],
    "fitting.fitter": ["fit"],
    "fitting.record": ["Fit"],
    "fitting.sampling": ["sample_traces"],
    "formats.traces": ["Traces"],
    "formats.networks": ["from_networkx"],
    "formats.problem_file": ["load_problem"],
    "formats.toolboxes": ["from_gymnasium", "from_mdptoolbox"],
    "formats.results": ["load_defense"],
    "game.evaluation": ["evaluate"],
    "game.best_response": ["Response", "best_response"],
    "game.game": ["Game"],
    "game.levers": ["Defense"],
    "problem.records": ["Outcome", "Result", "Start"],
    "game.view": ["View"],
    "problem.graph": ["AttackGraph"],
    "problem.problem": ["Problem"],
    "mdp.average": ["solve_average", "stationary"],
    "mdp.model": ["MDP"],
    "mdp.policies": ["occupancy", "policy_value", "reach_probability"],
    "mdp.sampling": ["Trajectories", "sample_trajectories"],
    "mdp.solution": ["Solution"],
    "mdp.solve": ["hard_backup", "soft_backup", "solve_hard", "solve_soft"],
    "methods.base": ["Method"],
    "methods.search": ["Search"],
    "methods.designer": ["design"],
    "report.curves": ["plot_convergence"],
    "report.plots": ["plot_attack", "plot_robustness"],
    "report.write": ["write_report"],
    "sweeps.runner": ["SweepResult", "sweep"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'decoyjax' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"decoyjax.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
