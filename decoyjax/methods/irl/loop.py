"""The outer loop of the paper's method, over several starts at once."""

from dataclasses import replace

import numpy as np

from decoyjax.errors import ConvergenceError, InputError
from decoyjax.game.batches import pick
from decoyjax.game.evaluation import response_to, view_of
from decoyjax.game.game import follower_named
from decoyjax.game.precision import with_dtype
from decoyjax.game.responses import Soft
from decoyjax.game.view import on_true_mdp
from decoyjax.methods.irl.projection import Projection, Round, one_round
from decoyjax.methods.irl.settings import IRLSettings
from decoyjax.methods.search import Search
from decoyjax.methods.stepping import Optimizer

_STARTS = 3
"""As in the paper's experiments."""
_ADAM = Optimizer.of("adam", {"b1": 0.8, "b2": 0.9})
"""With a short memory, since the gradient falls by orders of magnitude within one projection."""
_NO_ROOM = 1e-9
"""Floors that leave less than this share of the budget have used it up."""
_POLICY_SLACK = 1e-4
"""How far from 1 a state's probabilities may sum in an initial policy."""


def search_irl(search: Search, method: IRLSettings) -> np.ndarray:
    """The best defense of any round of any start, since the rounds need not improve."""
    if search.game.own_objective is not None:
        raise InputError(
            "it improves the defender's value, and no other objective. Use method gradient."
        )
    projection = projection_of(search, method)
    state, origins = _first_round(search, method, float(projection.improvement_temperature))
    going, histories = np.arange(len(origins)), [[] for _ in origins]
    best, best_value = None, -np.inf
    for number in range(method.rounds):
        so_far = "" if best is None else f", best value {best_value:.4g}"
        search.report(f"Projecting, round {number + 1}{so_far}", 1 - len(going) / len(origins))
        last = pick(state, going)
        reached = search.map(one_round, last, shared=projection, width=len(origins))
        for start, vector, value in zip(going, reached.vector, reached.value, strict=True):
            histories[start].append(value)
            if value > best_value:
                best, best_value = vector, value
            if np.isfinite(value):
                state.vector[start] = vector
        state.policy[going], state.value[going] = reached.policy, reached.value
        # The paper's stopping rule. A start whose solve failed stops too.
        change = np.abs(reached.value - last.value)
        going = going[change > method.tolerance * search.problem.value_scale]
        if not going.size:
            break
    if best is None:
        raise ConvergenceError("no projection converged. Try a lower learning rate.")
    for vector, history, origin in zip(state.vector, histories, origins, strict=True):
        search.record(search.problem.space.split(vector), history, origin)
    if failed := int(np.isnan(state.value).sum()):
        search.note(f"{failed} of the starts stopped at a solve that did not converge.")
    if going.size:
        search.note(
            f"{going.size} of the starts had not met the stopping rule "
            f"after {method.rounds} rounds."
        )
    return best


def projection_of(search: Search, method: IRLSettings) -> Projection:
    space, spec = search.problem.space, search.problem.spec.defense
    budget = (spec.budget or 0.0) * bool(spec.decoys)
    room = budget - spec.floor * len(spec.decoys)
    tau = search.problem.attackers[0].temperature * search.problem.value_scale / space.scale
    projection = Projection(
        game=search.evaluator.quick,
        optimizer=Optimizer.chosen_in(method) or _ADAM,
        learning_rate=np.float64(method.learning_rate * space.scale),
        steps=np.int32(method.steps),
        barrier=np.float64(method.barrier),
        room=np.float64(room * (room > _NO_ROOM * budget)),
        improvement_temperature=np.float64(method.improvement_temperature or tau),
    )
    return with_dtype(projection, search.evaluator.precision)


def _first_round(search: Search, method: IRLSettings, tau: float) -> tuple[Round, list[str]]:
    """The user's policies, then the ideal one, then random ones."""
    space, attacker = search.problem.space, follower_named(search.evaluator.exact, None)
    owner, given = np.asarray(attacker.mdp.state_of_choice), method.initial_policies
    count = method.starts or max(len(given), len(method.initial_defenses)) or _STARTS
    policies = search.rng.exponential(size=(count, len(owner)))
    for number, policy in enumerate(given):
        policies[number] = _checked(np.array(policy), owner, number)
    if count > len(given):
        policies[len(given)] = _ideal_policy(search, tau)
    policies /= np.stack([np.bincount(owner, row)[owner] for row in policies])
    origins = ["given policy"] * len(given) + ["ideal policy"] + ["random policy"] * count

    vectors, decoys = np.zeros((count, space.size)), space.lures
    vectors[:, decoys] = np.minimum(space.upper[decoys] / max(decoys.stop, 1) / 2, space.scale)
    for number, defense in enumerate(method.initial_defenses):
        vectors[number] = space.encode(defense)
    return Round(vectors, policies, np.full(count, np.inf)), origins[:count]


def _ideal_policy(search: Search, tau: float) -> np.ndarray:
    """That of an attacker who wants what the defender wants, under his own entropy convention."""
    space, attacker = search.problem.space, follower_named(search.evaluator.exact, None)
    numbers = {"payoff": 0 * np.asarray(attacker.payoff), "temperature": np.float64(tau)}
    view = view_of(replace(attacker, **numbers), space.split(space.encode(None)))
    reward = np.asarray(view.reward) + np.asarray(view.defender_reward)
    return np.asarray(response_to(Soft(), on_true_mdp(view, reward, tau)).policy)


def _checked(policy: np.ndarray, owner: np.ndarray, number: int) -> np.ndarray:
    if policy.shape != owner.shape:
        raise InputError(
            f"initial_policies[{number + 1}] has {len(policy)} entries, but it needs {len(owner)}: "
            "one for each entry of game.respond(x).policy."
        )
    if np.abs(np.bincount(owner, policy)[owner] - 1).max() > _POLICY_SLACK:
        raise InputError(
            f"initial_policies[{number + 1}] is not a policy. Make each state's entries sum to 1."
        )
    return policy
