"""An attacker's perceived MDP and his induced chain as DRN, with queries to check them in Storm."""

import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from decoyjax.files import write_atomically
from decoyjax.game.best_response import Response
from decoyjax.problem.endings import Ending
from decoyjax.problem.spec import Spec

MDP_FILE, CHAIN_FILE = "perceived.drn", "chain.drn"
_ENDINGS = {kind: kind.name.lower() for kind in Ending if kind}


class Query(NamedTuple):
    """Storm's answer to `formula` on `file` is our `figure`, which is `value`."""

    figure: str
    value: float
    file: str
    formula: str
    less: str | None
    """A second formula, whose answer is to be subtracted."""

    def command(self, folder: Path) -> str:
        formulas = "; ".join(filter(None, [self.formula, self.less]))
        return shlex.join(["storm", "--explicit-drn", str(folder / self.file), "--prop", formulas])


class _Model(NamedTuple):
    """Over the response's S states, to which the file adds an end and perhaps a start."""

    kind: str
    rows: sparse.csr_array
    """[C, S], with an empty row where the attack is over."""
    owner: np.ndarray
    actions: Sequence[str]
    rewards: dict[str, np.ndarray]
    discounts: dict[str, float]
    """Of each reward."""


def export_drn(response: Response, spec: Spec, folder: Path) -> list[Query]:
    """Write both files into `folder`, and return the queries that reproduce our figures."""
    weights = np.array(spec.ending_weights)
    models = {
        MDP_FILE: _perceived(response),
        CHAIN_FILE: _chain(response, weights, spec.defender_discount),
    }
    write_atomically({folder / name: "".join(_lines(response, models[name])) for name in models})
    return list(_queries(response, models))


def _queries(response: Response, models: dict[str, _Model]) -> Iterator[Query]:
    def query(figure: str, file: str, formula: str, less: str | None = None) -> Query:
        return Query(figure, getattr(response.outcome, figure), file, formula, less)

    for kind, label in _ENDINGS.items():
        if kind in response.ending:  # Storm knows no label that no state has.
            yield query(f"{label}_probability", CHAIN_FILE, f'P=? [F "{label}"]')
    chain, misled = (
        models[CHAIN_FILE],
        abs(response.transitions - response.true_transitions).sum() > 0,
    )
    # The chain is what really happens. An attacker who overlooks tripwires expects another.
    for name in ("defender",) if misled else ("defender", "attacker"):
        total = _total(chain.discounts[name])
        less = f'R{{"{name}_loss"}}=? {total}' if f"{name}_loss" in chain.rewards else None
        yield query(f"{name}_value", CHAIN_FILE, f'R{{"{name}"}}=? {total}', less)
    if not response.temperature and (response.discount < 1 or (response.payoff >= 0).all()):
        yield query("attacker_value", MDP_FILE, f'R{{"attacker"}}max=? {_total(response.discount)}')


def _total(discount: float) -> str:
    return f"[Cdiscount={np.format_float_positional(discount)}]" if discount < 1 else "[C]"


def _perceived(response: Response) -> _Model:
    # In DRN an action's name is one word, and [ would start its rewards.
    words = [re.sub(r"[\s\[\]]+|/(?=/)", "_", name) for name in response.graph.actions]
    words += ["quit", "end"]
    actions = [words[action] for action in response.action_of_choice.tolist()]
    rewards = {"attacker": response.payoff}
    return _Model(
        "MDP",
        response.transitions,
        response.state_of_choice,
        actions,
        rewards,
        {"attacker": response.discount},
    )


def _chain(response: Response, weights: np.ndarray, defender_discount: float) -> _Model:
    """The attacker's reward includes his entropy, so that its total is his soft value."""
    policy, size = response.policy, len(response.states)
    mixing = sparse.csr_array(
        (policy, (response.state_of_choice, np.arange(len(policy)))), shape=(size, len(policy))
    )
    earned = policy * response.reward - response.temperature * xlogy(policy, policy)
    rewards = {
        "attacker": np.bincount(response.state_of_choice, earned, size),
        "defender": weights[response.ending],
    }
    discounts = {"attacker": response.discount, "defender": defender_discount}
    # Undiscounted, Storm sums negative rewards wrongly, so they get a reward model of their own.
    for name, reward in list(rewards.items()):
        if discounts[name] == 1 and (reward < 0).any():
            discounts[f"{name}_loss"] = 1.0
            rewards |= {name: np.maximum(reward, 0), f"{name}_loss": np.maximum(-reward, 0)}
    rows = sparse.csr_array(mixing @ response.true_transitions)
    rows.eliminate_zeros()
    rows.sort_indices()
    return _Model("DTMC", rows, np.arange(size), ["0"] * size, rewards, discounts)


def _lines(response: Response, model: _Model) -> Iterator[str]:
    size, starts = len(response.states), np.flatnonzero(response.initial).tolist()
    # Storm has no start distribution, so a state of its own draws the start. That takes a step,
    # whose discount the rewards make up for.
    drawn = len(starts) > 1
    rewards = np.stack([x / model.discounts[name] ** drawn for name, x in model.rewards.items()], 1)
    nothing = [0.0] * len(model.rewards)
    yield f"// Written by decoyjax. The discount is {response.discount}.\n"
    if drawn:
        yield f"// State {size + 1} draws the start, so rewards are divided by the discount.\n"
    yield f"@type: {model.kind}\n@parameters\n\n@reward_models\n{' '.join(model.rewards)}\n"
    first = np.searchsorted(model.owner, np.arange(size + 1)).tolist()
    choices = np.maximum(np.diff(first), 1).sum() + 1 + drawn
    yield f"@nr_states\n{size + 1 + drawn}\n@nr_choices\n{choices}\n@model\n"
    bounds, successors, chances = model.rows.indptr, model.rows.indices, model.rows.data
    for state, ending in enumerate(response.ending.tolist()):
        labels = ["init"] * ([state] == starts) + ([_ENDINGS[ending]] if ending else [])
        yield _state(state, nothing, labels, response.name_of(state))
        if first[state] == first[state + 1]:
            yield _action("end", nothing, {size: 1})
        for choice in range(first[state], first[state + 1]):
            row = slice(bounds[choice], bounds[choice + 1])
            outcomes = dict(zip(successors[row].tolist(), chances[row].tolist(), strict=True))
            yield _action(model.actions[choice], rewards[choice].tolist(), outcomes or {size: 1})
    yield _state(size, nothing, ["over"], "The attack is over.") + _action("0", nothing, {size: 1})
    if drawn:
        yield _state(size + 1, nothing, ["init"], "The start is drawn.")
        yield _action("0", nothing, {state: float(response.initial[state]) for state in starts})


def _state(number: int, rewards: list[float], labels: list[str], name: str) -> str:
    return " ".join([f"state {number} {rewards}", *labels]) + f"\n// {' '.join(name.split())}\n"


def _action(name: str, rewards: list[float], outcomes: dict[int, float]) -> str:
    lines = (f"\t\t{successor} : {chance!r}\n" for successor, chance in outcomes.items())
    return f"\taction {name} {rewards}\n" + "".join(lines)
