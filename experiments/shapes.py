"""The models on which the solvers are timed."""

import json
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from directories import directory
from peers import Model
from scipy import sparse

import decoyjax as dj

HARD = Path(__file__).resolve().parents[1] / "configs" / "hard"


def perceived(problem: dj.Problem) -> Model:
    """The undefended MDP that the problem's attacker solves."""
    seen = dj.best_response(problem)
    return Model(
        seen.transitions, seen.state_of_choice, seen.reward, seen.discount, seen.temperature
    )


def from_text(text: str) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "problem.toml").write_text(text)
        return perceived(dj.load_problem(Path(folder, "problem.toml")))


def hard_problem(name: str) -> Model:
    return perceived(dj.load_problem(HARD / f"{name}.toml"))


def generated_directory(objects: int, temperature: float) -> Model:
    return perceived(dj.Problem(directory(objects), attacker={"temperature": temperature}))


def grid(side: int, discount: float, temperature: float) -> Model:
    """Three targets, and a sensor on one cell in a hundred."""
    cells = np.random.default_rng(0).choice(side * side, 4 + side * side // 100, replace=False)
    start, *names = (f"{cell // side},{cell % side}" for cell in cells)
    return from_text(
        f'discount = {discount}\nstart = "{start}"\nsensors = {json.dumps(names[3:])}\n'
        f"model.grid = {{ rows = {side}, cols = {side} }}\nattacker.temperature = {temperature}\n"
        + "".join(f'targets."{name}" = 1.0\n' for name in names[:3])
    )


def nasim(temperature: float) -> Model:
    """medium-multi-site, which comes with the nasim package."""
    package = find_spec("nasim")
    assert package is not None and package.origin is not None
    scenario = Path(package.origin).parent / "scenarios/benchmark/medium-multi-site.yaml"
    return from_text(
        f"model.nasim = {json.dumps(str(scenario))}\nmodel.detection = 0.5\n"
        f"attacker.temperature = {temperature}"
    )


def layered(layers: int, width: int, temperature: float) -> Model:
    """Six exploits a host, each of which moves one layer on, is retried, or raises the alarm."""
    rng, size = np.random.default_rng(0), layers * width
    owner = np.repeat(np.arange(size - width), 6)
    onward = (owner // width + 1) * width + rng.integers(width, size=len(owner))
    success = rng.uniform(0.3, 0.9, len(owner))
    chances = np.concatenate([success, 0.9 * (1 - success), 0.1 * (1 - success)])
    targets = np.concatenate([onward, owner, np.full(len(owner), size)])
    P = sparse.csr_array((chances, (np.tile(np.arange(len(owner)), 3), targets)))
    reward = 100.0 * success * (onward >= size - width) - 0.1 * rng.random(len(owner))
    return Model(P, owner, reward, 0.95, temperature)


def merged(model: Model) -> Model:
    """The same model, with one state for all the endings that pay the same."""
    P, owner, reward, discount, temperature = model
    entries = P.tocoo()
    going = np.bincount(owner[entries.row], minlength=len(P.tocsc().indptr) - 1) > 0
    payouts, kind = np.unique(np.bincount(owner, reward, len(going))[~going], return_inverse=True)
    number, endings = np.cumsum(going) - 1, going.sum() + np.arange(len(payouts))
    number[~going] = endings[kind]
    kept = going[owner]
    rows, columns = (np.cumsum(kept) - 1)[entries.row], number[entries.col]
    P = sparse.csr_array(
        (entries.data, (rows, columns)), (kept.sum() + len(endings), endings[-1] + 1)
    )
    owner, reward = np.append(number[owner[kept]], endings), np.append(reward[kept], payouts)
    return Model(P, owner, reward, discount, temperature)
