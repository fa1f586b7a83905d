"""At discount 1 an attack can go on for ever. Remove the loops that are harmless or that no
attacker would enter, and refuse those that leave no finite value.
"""

import numpy as np
from scipy.sparse import csgraph

from decoyjax.errors import InputError
from decoyjax.game.arena import Arena, distance
from decoyjax.game.problem import Attacker

_GAIN_SWEEPS = 2000


def without_endless_loops(arena: Arena, attacker: Attacker) -> Arena:
    arena = _without_idle_traps(arena, attacker)
    _refuse_gains(arena, attacker)
    return _without_losses(arena, attacker).reachable(attacker.initial)


def _cost(arena: Arena, attacker: Attacker) -> np.ndarray:
    return np.append(attacker.graph.cost, 0)[arena.choices]


def _wanders(attacker: Attacker) -> bool:
    """Whether merely having a choice pays."""
    return attacker.shannon and attacker.temperature > 0


def _without_idle_traps(arena: Arena, attacker: Attacker) -> Arena:
    """States from which nothing can be won, lost or ended become dead ends."""
    hardened = np.isin(arena.choices, np.concatenate([[-2], *attacker.hardening]))
    eventful = arena.exits | attacker.decoy_states[arena.states]
    eventful |= arena.per_state(hardened | (_cost(arena, attacker) != 0)) > 0
    if _wanders(attacker):
        eventful |= arena.per_state(np.ones(len(hardened))) > 1
    return arena.keeping(np.isfinite(distance(arena.moves().T, eventful))[arena.state_of_choice])


def _refuse_gains(arena: Arena, attacker: Attacker) -> None:
    """Bracket the long-run gain per step of each loop by damped value iteration."""
    if not _wanders(attacker) and (_cost(arena, attacker) >= 0).all():
        return
    inside, component = _end_components(arena, np.diff(arena.transitions.indptr) > 0)
    loops, heat = arena.keeping(inside), attacker.temperature
    if not inside.any():
        return
    width = arena.per_state(np.ones(len(inside)))
    reward = -_cost(loops, attacker)
    if not attacker.shannon:
        reward -= heat * np.log(width[loops.state_of_choice])
    members, first = np.unique(loops.state_of_choice, return_index=True)
    # With a way out, a soft attacker also gains from his choice of when to take it.
    leaky = np.bincount(component, arena.per_state(~inside)) > 0
    limit = np.where(leaky & (heat > 0), -1, 1) * 1e-12 * (heat + np.abs(reward).max())
    value = np.zeros(len(arena.states))
    for _ in range(_GAIN_SWEEPS):
        q = reward + loops.transitions @ value
        best = (
            heat * np.logaddexp.reduceat(q / heat, first) if heat else np.maximum.reduceat(q, first)
        )
        gain = best - value[members]
        gaining = gain > limit[component[members]]
        certain = np.bincount(component[members], ~gaining)[component[members]] == 0
        if certain.any():
            name = attacker.graph.states[int(arena.states[members[certain][0]])]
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


def _without_losses(arena: Arena, attacker: Attacker) -> Arena:
    """Drop the choices that risk paying costs for ever, which are worth minus infinity."""
    safe = arena.exits | attacker.decoy_states[arena.states]
    if attacker.temperature == 0:
        free = (_cost(arena, attacker) == 0) & (np.diff(arena.transitions.indptr) > 0)
        safe |= arena.per_state(_end_components(arena, free)[0]) > 0
    allowed = np.ones(len(arena.choices), bool)
    while True:
        doomed = np.isinf(distance(arena.moves(allowed).T, safe))
        risky = allowed & (arena.transitions @ doomed.astype(float) > 0)
        if not risky.any():
            break
        allowed &= ~risky
        safe &= arena.exits | (arena.per_state(allowed) > 0)
    lost = doomed & (attacker.initial[arena.states] > 0)
    if lost.any():
        name = attacker.graph.states[int(arena.states[lost][0])]
        raise InputError(
            f"the attacker has no finite value: at discount 1, from state {name!r} he cannot "
            "avoid a loop in which he pays costs for ever. Use a discount below 1."
        )
    return arena.keeping(allowed)


def _end_components(arena: Arena, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `usable` choices that can be repeated for ever, and each state's component."""
    rows = arena.transitions
    choice = np.repeat(np.arange(len(usable)), np.diff(rows.indptr))
    while True:
        component = csgraph.connected_components(arena.moves(usable), True, "strong")[1]
        crossing = component[arena.state_of_choice[choice]] != component[rows.indices]
        leaving = usable & (np.bincount(choice, crossing, len(usable)) > 0)
        if not leaving.any():
            return usable, component
        usable = usable & ~leaving
