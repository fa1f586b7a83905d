"""At discount 1 an attack can go on for ever. Remove the loops that are harmless or that no
attacker would enter, and refuse those that leave no finite value.
"""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csgraph

from decoyjax.errors import InputError
from decoyjax.game.levers import Lever
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.subgraph import Subgraph, distance

_GAIN_SWEEPS = 2000
"""A loop whose gain is still undecided after this many is left to the solver, which reports it."""
_NO_GAIN = 1e-12
"""A gain per step under this share of the rewards is rounding error."""


def without_endless_loops(
    whole: Subgraph, attacker: Attacker, changed: Mapping[Lever, np.ndarray]
) -> Subgraph:
    """`changed` has the choices that each lever may change."""
    costly = [choices for lever, choices in changed.items() if not lever.binary]
    subgraph = _without_idle_traps(whole, attacker, np.concatenate([np.zeros(0, int), *costly]))
    for lever, choices in changed.items():
        # A fix changes nothing in a loop that leads nowhere, but a tripwire would end the attack.
        if lever.catches and not np.isin(whole.choices[choices], subgraph.choices).all():
            raise InputError(
                "at discount 1 a tripwire may lie in a loop that the attacker can never leave. "
                "Set can_quit = true for him, or use a discount below 1."
            )
    measures = any(lever.binary and choices.size for lever, choices in changed.items())
    _refuse_gains(subgraph, attacker)
    safe = _without_losses(subgraph, attacker)
    if measures and len(safe.choices) < len(subgraph.choices):
        raise InputError(
            "at discount 1 some actions risk a loop that costs for ever, and tripwires or fixes "
            "could change which. Set can_quit = true for the attacker, or use a discount below 1."
        )
    return safe.reachable(attacker.initial)


def _cost(subgraph: Subgraph, attacker: Attacker) -> np.ndarray:
    return subgraph.from_graph(attacker.graph.cost)


def _wanders(attacker: Attacker) -> bool:
    """Whether merely having a choice pays."""
    return attacker.shannon and attacker.temperature > 0


def _without_idle_traps(subgraph: Subgraph, attacker: Attacker, changed: np.ndarray) -> Subgraph:
    """States from which nothing can be won, lost or ended become dead ends."""
    touched = np.isin(np.arange(len(subgraph.choices)), changed)
    eventful = subgraph.exits | attacker.decoy_states[subgraph.states]
    eventful |= subgraph.per_state(touched | (_cost(subgraph, attacker) != 0)) > 0
    if _wanders(attacker):
        eventful |= subgraph.per_state(np.ones(len(touched))) > 1
    return subgraph.keeping(
        np.isfinite(distance(subgraph.moves().T, eventful))[subgraph.state_of_choice]
    )


def _refuse_gains(subgraph: Subgraph, attacker: Attacker) -> None:
    """Bracket the long-run gain per step of each loop by damped value iteration."""
    if not _wanders(attacker) and (_cost(subgraph, attacker) >= 0).all():
        return
    inside, component = _end_components(subgraph, np.diff(subgraph.transitions.indptr) > 0)
    loops, temperature = subgraph.keeping(inside), attacker.temperature
    if not inside.any():
        return
    width = subgraph.per_state(np.ones(len(inside)))
    reward = -_cost(loops, attacker)
    if not attacker.shannon:
        reward -= temperature * np.log(width[loops.state_of_choice])
    members, first = np.unique(loops.state_of_choice, return_index=True)
    # With a way out, a soft attacker also gains from his choice of when to take it.
    leaky = np.bincount(component, subgraph.per_state(~inside)) > 0
    limit = (
        np.where(leaky & (temperature > 0), -1, 1) * _NO_GAIN * (temperature + np.abs(reward).max())
    )
    value = np.zeros(len(subgraph.states))
    for _ in range(_GAIN_SWEEPS):
        q = reward + loops.transitions @ value
        best = (
            temperature * np.logaddexp.reduceat(q / temperature, first)
            if temperature
            else np.maximum.reduceat(q, first)
        )
        gain = best - value[members]
        gaining = gain > limit[component[members]]
        certain = np.bincount(component[members], ~gaining)[component[members]] == 0
        if certain.any():
            name = attacker.graph.states[int(subgraph.states[members[certain][0]])]
            cause, cure = "a negative cost", "costs of 0 or more"
            if _wanders(attacker):
                cause, cure = "Shannon entropy", 'entropy = "relative"'
            raise InputError(
                f"the attacker has no finite value: at discount 1, {cause} pays him for ever in "
                f"a loop through state {name!r}. Use {cure}, or a discount below 1."
            )
        if not gaining.any():
            return
        value[members] += gain / 2


def _without_losses(subgraph: Subgraph, attacker: Attacker) -> Subgraph:
    """Drop the choices that risk paying costs for ever, which are worth minus infinity."""
    safe = subgraph.exits | attacker.decoy_states[subgraph.states]
    if attacker.temperature == 0:
        free = (_cost(subgraph, attacker) == 0) & (np.diff(subgraph.transitions.indptr) > 0)
        safe |= subgraph.per_state(_end_components(subgraph, free)[0]) > 0
    allowed = np.ones(len(subgraph.choices), bool)
    while True:
        doomed = np.isinf(distance(subgraph.moves(allowed).T, safe))
        risky = allowed & (subgraph.transitions @ doomed.astype(float) > 0)
        if not risky.any():
            break
        allowed &= ~risky
        safe &= subgraph.exits | (subgraph.per_state(allowed) > 0)
    lost = doomed & (attacker.initial[subgraph.states] > 0)
    if lost.any():
        name = attacker.graph.states[int(subgraph.states[lost][0])]
        raise InputError(
            f"the attacker has no finite value: at discount 1, from state {name!r} he cannot "
            "avoid a loop in which he pays costs for ever. Use a discount below 1."
        )
    return subgraph.keeping(allowed)


def _end_components(subgraph: Subgraph, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `usable` choices that can be repeated for ever, and each state's component."""
    rows = subgraph.transitions
    choice = np.repeat(np.arange(len(usable)), np.diff(rows.indptr))
    while True:
        component = csgraph.connected_components(subgraph.moves(usable), True, "strong")[1]
        crossing = component[subgraph.state_of_choice[choice]] != component[rows.indices]
        leaving = usable & (np.bincount(choice, crossing, len(usable)) > 0)
        if not leaving.any():
            return usable, component
        usable = usable & ~leaving
