"""The paper's method: project a wanted policy onto the inducible ones, improve it, and repeat."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Float, Int

from decoyjax.errors import ConvergenceError
from decoyjax.game.levers import Plan
from decoyjax.game.view import View, perceive
from decoyjax.mdp.backup import backup
from decoyjax.mdp.policies import occupancy, policy_value
from decoyjax.mdp.solve import solve_soft
from decoyjax.methods.jobs import Call, Job, in_waves
from decoyjax.methods.search import Search
from decoyjax.methods.space import Space

STARTS, STEPS, ROUNDS = 3, 100, 20
LEARNING_RATE, BARRIER, TOLERANCE = 0.1, 1000.0, 1e-4
_INSIDE = 1e-4
"""The share of the budget that projected steps leave unspent, to keep the barrier finite."""


class Projection(eqx.Module):
    """Everything that the rounds of all starts share."""

    view: View
    space: Space
    placed: Any
    barrier: Float[Any, ""]
    learning_rate: Float[Any, ""]
    steps: Int[Any, ""]
    tau: Float[Any, ""]
    """The temperature of the policy improvement, on the scale of the defender's weights."""
    optimizer: optax.GradientTransformation | None = eqx.field(static=True)

    def log_likelihood(self, amounts: Array, wanted: Array, guess: Array) -> tuple[Array, Array]:
        """L = sum_{s,a} wanted(s, a) log pi(a | s), and the attacker's values as a warm start.

        `wanted` is an occupancy, so L is the expected discounted log-probability of a path.
        """
        mdp, reward, _, _ = self.view.perceive(Plan(amounts, self.placed))
        heat = self.view.temperature
        solution = solve_soft(mdp, reward, heat, 1e-4 * heat, guess=guess)
        return wanted @ solution.log_policy, solution.value

    def log_barrier(self, amounts: Array) -> Array:
        """(1 / t) log(h - sum y). A budget that the floors use up needs none."""
        left = self.space.budgets[0] - self.space.spent(amounts)[0]
        return jnp.log(jnp.where(self._room() > 0, left, 1)) / self.barrier

    def project(self, policy: Array, amounts: Array) -> Array:
        """The defense whose best response is nearest to `policy`: max L + barrier."""
        wanted = occupancy(self.view.mdp, policy, tol=1e-8)
        budgets = jnp.asarray(self.space.budgets).at[0].add(-_INSIDE * self._room())
        inside = eqx.tree_at(lambda space: space.budgets, self.space, budgets).project
        optimizer = optax.with_extra_args_support(self.optimizer or self._adam())

        def loss(amounts: Array, guess: Array) -> tuple[Array, Array]:
            likelihood, value = self.log_likelihood(amounts, wanted, guess)
            return -likelihood - self.log_barrier(amounts), value

        def step(_: Array, carry: tuple) -> tuple:
            amounts, state, guess = carry
            (value, guess), gradient = jax.value_and_grad(loss, has_aux=True)(amounts, guess)
            update, state = optimizer.update(
                gradient,
                state,
                amounts,
                value=value,
                grad=gradient,
                value_fn=lambda trial: loss(inside(trial), guess)[0],
            )
            return inside(jnp.asarray(optax.apply_updates(amounts, update))), state, guess

        first = (inside(amounts), optimizer.init(amounts), jnp.zeros(self.view.mdp.num_states))
        return lax.fori_loop(0, self.steps, step, first)[0]

    def _adam(self) -> optax.GradientTransformation:
        decay = optax.cosine_decay_schedule(1.0, 1)
        return optax.adam(lambda n: self.learning_rate * decay(n / self.steps), b1=0.8, b2=0.9)

    def _room(self) -> Array:
        room = self.space.budgets[0] - self.space.spent(jnp.asarray(self.space.lower))[0]
        return jnp.where(jnp.isfinite(room) & (room > 1e-9 * self.space.budgets[0]), room, 0)


class Round(NamedTuple):
    amounts: Float[Any, " N"]
    policy: Float[Any, " C"]
    """The policy to project next."""
    value: Float[Any, ""]


def one_round(projection: Projection, last: Round) -> Round:
    """Project, then improve: pi'(a | s) is proportional to exp((R1 + discount * E V1) / tau)."""
    amounts = projection.project(jnp.asarray(last.policy), jnp.asarray(last.amounts))
    mdp, reward, score, _ = projection.view.perceive(Plan(amounts, projection.placed))
    response = solve_soft(mdp, reward, projection.view.temperature)
    value = policy_value(mdp, response.policy, score)
    improved = jnp.exp(backup(mdp, score, value, jnp.asarray(projection.tau))[1])
    return Round(amounts, improved, jnp.where(response.converged, mdp.initial @ value, jnp.nan))


def projection_of(search: Search) -> Projection:
    game, options = search.game, search.options
    view, levers = game.views[0], game.levers
    return Projection(
        view=view,
        space=Space.of(levers, levers.placing()),
        placed=levers.placing(),
        barrier=np.float64(options.barrier or BARRIER),
        learning_rate=np.float64((options.learning_rate or LEARNING_RATE) * levers.scale),
        steps=np.int32(options.steps or STEPS),
        tau=np.float64(float(view.temperature) * game.stakes / levers.scale),
        optimizer=options.optimizer,
    )


def search_irl(search: Search) -> Job[Plan]:
    """The best defense of any round of any start, since the rounds need not improve."""
    options, projection = search.options, projection_of(search)
    rounds = options.rounds or ROUNDS
    tolerance = (TOLERANCE if options.tolerance is None else options.tolerance) * search.game.stakes
    state = _first_round(search, projection, options.starts or STARTS)
    going = np.arange(len(state.value))
    width = min(len(going), search.most_lanes)
    search.history = [[] for _ in going]
    best, best_value = None, -np.inf
    for number in range(rounds):
        so_far = "" if best is None else f", best value {best_value:.4g}"
        search.report(f"Projecting, round {number + 1}{so_far}", 1 - len(going) / len(state.value))
        lanes = Round(*(np.asarray(field)[going] for field in state))
        reached = yield from in_waves(Call(one_round, projection, lanes, search.quick), width)
        for start, amounts, value in zip(going, reached.amounts, reached.value, strict=True):
            search.history[start] += [float(value)] if np.isfinite(value) else []
            if value > best_value:
                best, best_value = amounts, value
        for field, new in zip(state, reached, strict=True):
            field[going] = new
        # The paper's stopping rule. A start whose solve failed stops too.
        going = going[np.abs(reached.value - lanes.value) > tolerance]
        if not going.size:
            break
    if best is None:
        raise ConvergenceError("no projection converged. Try a lower learning rate.")
    if failed := int(np.isnan(state.value).sum()):
        search.notes.append(f"{failed} of the starts stopped at a solve that did not converge.")
    if going.size:
        search.notes.append(
            f"{going.size} of the starts had not met the stopping rule after {rounds} rounds."
        )
    return Plan(best, np.asarray(projection.placed))


def _first_round(search: Search, projection: Projection, count: int) -> Round:
    """The ideal policy, of an attacker who wants what the defender wants, then random ones."""
    arena, view, levers = search.game.arenas[0], projection.view, search.game.levers
    placed = levers.placing()
    mdp, _, score, _ = perceive(view, Plan(np.zeros(levers.size), placed))
    tau = float(projection.tau)
    entropy = np.asarray(view.bonus) - np.asarray(view.log_width)
    reward = jax.device_put(np.asarray(score) + tau * entropy[arena.state_of_choice])
    ideal = view.compiled(solve_soft)(mdp, reward, tau, 1e-8)
    policies = search.rng.exponential(size=(count, mdp.num_choices))
    policies /= np.stack([arena.per_state(row)[arena.state_of_choice] for row in policies])
    policies[0] = ideal.policy
    amounts = np.zeros((count, levers.size))
    if placed.any():
        amounts[:, levers.decoys.span] = min(levers.decoys.budget / placed.sum() / 2, levers.scale)
    return Round(amounts, policies, np.full(count, np.inf))
