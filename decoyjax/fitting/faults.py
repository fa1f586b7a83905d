"""Why the model forbids an observed step, by its row."""

from collections.abc import Sequence
from itertools import chain, islice

import numpy as np

from decoyjax.errors import InputError, suggestion
from decoyjax.fitting.matching import Observed, Reached
from decoyjax.fitting.names import AT_TRIPWIRE, actions_named, states_named
from decoyjax.formats.traces import CAUGHT, QUIT, Step
from decoyjax.problem import subgraph
from decoyjax.problem.attempts import DETECTED
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.problem import Problem

_OFFERED = 9999


def refuse_impossible(
    problem: Problem, seen: Observed, reached: np.ndarray, possible: np.ndarray
) -> None:
    """Both arrays are [types, U]. One type must be able to make every step of an episode."""
    rows, steps = seen.traces.rows, seen.traces.steps
    for row in np.flatnonzero(possible.sum(axis=0)[seen.step] == 0)[:1].tolist():
        number = int(reached[:, seen.step[row]].argmax())
        why = _reason(problem, number, steps[row], Reached(reached[number, seen.step[row]]))
        raise InputError(f"row {rows[row]}: {why}")
    failing = np.full((len(possible), len(seen.episode.names)), len(steps))
    for first, own in zip(failing, possible, strict=True):
        wrong = np.flatnonzero(~own[seen.step])
        np.minimum.at(first, seen.episode.code[wrong], wrong)
    if (row := int(failing.max(axis=0).min())) < len(steps):
        raise InputError(
            f"row {rows[row]}: no one type of attacker can make both this step and the earlier "
            f"ones of episode {steps[row].episode!r}. Split the episode, or check the types."
        )


def _reason(problem: Problem, number: int, step: Step, reached: Reached) -> str:
    graph, (_, state, action, _) = problem.attackers[number].graph, step
    match reached:
        case Reached.NO_STATE if graph.has_label(state):
            return f"no attack can be at {state!r}. Check the model, or remove the row."
        case Reached.NO_STATE:
            return f"unknown state {state!r}. {_nearest(graph, state)}"
        case Reached.SEVERAL_STATES:
            example = graph.states[int(graph.states_under(state)[0])]
            return f"{state!r} covers several states. Name the one that he is in, like {example!r}."
        case Reached.ENDING:
            return f"an attack is over at {state!r}, so no step can leave it. Remove the row."
        case Reached.NO_ACTION:
            return _no_action(graph, state, action)
        case Reached.NO_OUTCOME:
            return _no_outcome(graph, step)
    causes = ["a fix of the defense has removed the action"] * bool(problem.spec.defense.fixes)
    causes += ["a tripwire of the defense must catch him, or none can"] * problem.catches
    causes += ["at temperature 0 he takes only his best action"] * problem.any_rational
    return (
        f"the model gives no chance to {action!r} in {state!r} leading to {step.next_state!r}. "
        f"Perhaps {', or '.join(causes) or 'a chance is 0'}. Check the problem and the defense."
    )


def _no_action(graph: AttackGraph, state: str, action: str) -> str:
    (meant,), ((here, *_),) = actions_named(graph, [action]), states_named(graph, [state])
    if subgraph.QUIT in meant:
        return f"he cannot quit in {state!r}. Set can_quit = true, or remove the row."
    offered = [graph.actions[int(x)] for x in graph.action_of_choice[graph.state_of_choice == here]]
    return f"there is no action {action!r} in {state!r}. {suggestion(action, offered)}"


def _no_outcome(graph: AttackGraph, step: Step) -> str:
    _, state, action, after = step
    (here,), meant = states_named(graph, [state, after])
    (actions,) = actions_named(graph, [action])
    if subgraph.QUIT in actions:
        return f"quitting leads nowhere, so it cannot lead to {after!r}. Leave next_state empty."
    if not after:
        return f"it has no next_state. Name one, or {CAUGHT} or {QUIT}."
    if not meant and not graph.has_label(after):
        return f"unknown state {after!r}. {_nearest(graph, after)}"
    choices = (graph.state_of_choice == here) & np.isin(graph.action_of_choice, actions)
    ends: Sequence[int] = np.unique(graph.transitions[np.flatnonzero(choices)].indices).tolist()
    hint = " Free model.detection, or set it above 0." * (after == DETECTED)
    hint += " The problem has no tripwires." * (AT_TRIPWIRE in meant)
    known = " or ".join(repr(graph.states[end]) for end in ends[:5])
    return f"{action!r} in {state!r} cannot lead to {after!r}, only to {known}.{hint}"


def _nearest(graph: AttackGraph, name: str) -> str:
    return suggestion(name, chain(islice(graph.states, _OFFERED), islice(graph.labels, _OFFERED)))
