"""The game as a differentiable function of the defense."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, Self
from weakref import WeakKeyDictionary

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from decoyjax.errors import InputError, suggestion
from decoyjax.game.callables import UserFunction
from decoyjax.game.compiling import form_of
from decoyjax.game.defender_value import value_to_defender
from decoyjax.game.follower import Follower
from decoyjax.game.free.building import freed
from decoyjax.game.free.parameters import Parameters
from decoyjax.game.free.retuning import retuned
from decoyjax.game.free.room import with_room
from decoyjax.game.levers import Defense
from decoyjax.game.levers.base import Amounts
from decoyjax.game.mixture import Mixture
from decoyjax.game.precision import dot, in_float64, with_dtype
from decoyjax.game.projection import project
from decoyjax.game.responses import Custom, Guess, Respond
from decoyjax.game.view import Defender, View, ending_reward
from decoyjax.mdp.arguments import by_state
from decoyjax.mdp.model import discount_mark
from decoyjax.mdp.policies import occupancy
from decoyjax.mdp.sharding import auto_sharded
from decoyjax.mdp.solution import Solution
from decoyjax.problem.endings import Ending
from decoyjax.problem.free.plan import FreeSettings
from decoyjax.problem.problem import Problem
from decoyjax.problem.space import DefenseSpace

jax.tree_util.register_dataclass(
    DefenseSpace, [one.name for one in fields(DefenseSpace) if one.name != "parts"], ["parts"]
)

TOL = 1e-10
"""The error allowed in log-probabilities, and in the defender's value relative to its size."""
_FLOAT32_SLACK = 1e-5
"""Rounding to float32 may take a defense past a limit by this share of the largest amount."""


Objective = Callable[["Game", Amounts], ArrayLike]
AttackerModels = Respond | Mapping[str, Respond]

_jit_by_attacker = partial(jax.jit, static_argnames="attacker")


class Game(eqx.Module):
    """A problem as a pytree, whose methods are differentiable functions of a defense `x`.

    Build it with `from_problem`. `x` is a dict with one float vector for each lever that the
    problem has, such as `"decoys"`. All methods that take `x`, apart from `decode`, are pure and
    work under `jit`, `vmap`, `grad`, `jvp` and `hessian`. Each takes one defense, so use `vmap` for
    a batch.

    Attributes:
        names: For each key of `x`, the name of each entry.
        attackers: The names of the attacker types.
        parameters: The present value of each free key, as a scalar array. Keys are spelt as they
            were given.

    Examples:
        >>> import jax
        >>> import decoyjax as dj
        >>> game = dj.Game.from_problem(dj.load_problem("configs/paper/attack_graph.toml"))
        >>> game.names
        {'decoys': ('11', '13')}
        >>> x = game.encode({"decoys": {"11": 1.313, "13": 1.313}})
        >>> value, gradient = jax.value_and_grad(game.defender_value)(x)
        >>> print(f"{value:.3f}", gradient["decoys"].shape)
        0.653 (2,)
    """

    followers: tuple[Follower, ...]
    mixture: Mixture
    space: DefenseSpace
    own_objective: UserFunction | None
    tol: Float[Array, ""]
    attackers: tuple[str, ...] = eqx.field(static=True)
    free: Parameters | None = None

    # `jax.jit(game.defender_value)` hashes the game, and its arrays cannot be hashed.
    __hash__ = object.__hash__

    @classmethod
    def from_problem(
        cls,
        problem: Problem,
        *,
        free: Iterable[str] = (),
        objective: Objective | None = None,
        attacker_model: AttackerModels | None = None,
    ) -> Self:
        """Build the game of a problem.

        Args:
            problem: The problem.
            free: The dotted keys, as for `--set`, of the numbers that `with_parameters` may change.
            objective: A function `objective(game, x)`. It returns the scalar that a design is to
                maximise.
            attacker_model: A function `attacker_model(view)` that replaces the best response, and
                returns a Solution or a [C] policy. A dict gives one for each named type.

        Returns:
            The game, in JAX's default float type.

        Raises:
            InputError: If a key cannot be freed. The message gives the reason.
        """
        if not isinstance(problem, Problem):
            raise InputError(f"{problem!r} is not a Problem. Read a file with load_problem.")
        keys = [free] if isinstance(free, str) else [*(free or ())]
        with jax.ensure_compile_time_eval():
            game = _freed(problem, keys) if keys else _built(problem)
            game = with_dtype(game, jax.dtypes.canonicalize_dtype(float))
        if objective is not None:
            game = replace(game, own_objective=UserFunction.of(objective, "objective"))
        return game if attacker_model is None else _with_models(game, attacker_model)

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """What each entry of `x` stands for."""
        return {part.lever.key: part.names for part in self.space.parts}

    @property
    def parameters(self) -> dict[str, Float[Array, ""]]:
        """The present value of each free key, spelt as it was given."""
        return {} if self.free is None else self.free.by_key()

    def with_parameters(self, parameters: Mapping[str, ArrayLike]) -> Self:
        """The game of the same problem, loaded with these settings. It is a pure function.

        Args:
            parameters: One number for some or all of the free keys.

        Returns:
            A game of the same shape. If a traced value is out of range, its figures are NaN.

        Raises:
            InputError: If a key is not free, or a value that is not traced is out of range.
        """
        if self.free is None:
            if parameters:
                raise InputError("this game has no free keys. Pass free=[...] to from_problem.")
            return self
        return retuned(self, self.free.updated(parameters))

    def number_of(self, attacker: str | None) -> int:
        if attacker is not None and attacker not in self.attackers:
            hint = suggestion(attacker, self.attackers)
            raise InputError(f"unknown attacker {attacker!r}. {hint}")
        return 0 if attacker is None else self.attackers.index(attacker)

    def encode(self, defense: Defense | Mapping | None = None) -> dict[str, Array]:
        """Turn a defense into arrays. Call it outside jit.

        Args:
            defense: A Defense or its dict, by default no defense.

        Returns:
            `x`, with one vector for each key of `names`.

        Raises:
            InputError: If a name is unknown, or the defense breaks a cap or a budget.
        """
        space = _on_host(self.space, +1)
        return jax.device_put(space.split(space.encode(defense).astype(self.tol.dtype)))

    def decode(self, x: Amounts) -> Defense:
        """Turn arrays back into a defense. Call it outside jit.

        Args:
            x: One defense. A yes-or-no measure counts if it is above one half. The highest are
                taken first, for as long as the budget allows.

        Returns:
            The defense, by name.

        Raises:
            InputError: If `x` is a batch, has the wrong keys, or is not finite.
        """
        loose, tight = _on_host(self.space, +1), _on_host(self.space, -1)
        vector = loose.join(x)
        if vector.ndim > 1 or not np.isfinite(vector).all():
            raise InputError("decode takes one defense of finite numbers. Index a batch first.")
        return tight.decode(loose.rounded(tight.trimmed(vector, _FLOAT32_SLACK)))

    @_jit_by_attacker
    @auto_sharded
    def view(self, x: Amounts, attacker: str | None = None) -> View:
        """Build the MDP that an attacker believes in under `x`, and the true one.

        Args:
            x: A defense, as from `encode`.
            attacker: The name of a type, by default the first.

        Returns:
            Both MDPs, with his rewards and the defender's.

        Raises:
            InputError: If `x` does not fit the game, or the type is unknown.
        """
        return follower_named(self, attacker).view(checked(self, x))

    @_jit_by_attacker
    @auto_sharded
    def respond(
        self, x: Amounts, attacker: str | None = None, *, guess: ArrayLike | None = None
    ) -> Solution:
        """Solve for an attacker's response to `x`.

        Args:
            x: A defense, as from `encode`.
            attacker: The name of a type, by default the first.
            guess: [S] Values to start from, such as those of his response to a similar defense. An
                attacker model of your own does not get them.

        Returns:
            His [C] policy over the choices of `view(x).mdp`, and the [S] values that he perceives.

        Raises:
            InputError: If `x` or `guess` does not fit the game, or the type is unknown.
        """
        follower = follower_named(self, attacker)
        start = None if guess is None else by_state(follower.mdp, guess, "guess")
        return respond_to(self, follower, x, start)[1]

    @_jit_by_attacker
    @auto_sharded
    def defender_value(self, x: Amounts, attacker: str | None = None) -> Float[Array, ""]:
        """Score `x` for the defender. The derivative includes the attacker's response.

        Args:
            x: A defense, as from `encode`.
            attacker: The name of a type. By default all types count, as the objective says.

        Returns:
            A scalar that equals `evaluate`'s figure, or NaN if a solve fails.

        Raises:
            InputError: If `x` does not fit the game, or the type is unknown.
        """
        if attacker is None:
            return value_and_guesses(self, x)[0]
        return _value_against(self, follower_named(self, attacker), x, None)[0]

    @jax.jit
    @auto_sharded
    def objective(self, x: Amounts) -> Float[Array, ""]:
        """Compute what a design maximises.

        Args:
            x: A defense, as from `encode`.

        Returns:
            A scalar: your own objective if the game has one, and else the defender's value.

        Raises:
            InputError: If `x` does not fit the game, or your objective returns no scalar.
        """
        if self.own_objective is None:
            return self.defender_value(x)
        value = jnp.asarray(
            self.own_objective(replace(self, own_objective=None), x), self.tol.dtype
        )
        if value.ndim:
            raise InputError(
                f"the objective must return one number, but its shape is {value.shape}."
            )
        return value

    @_jit_by_attacker
    @auto_sharded
    def probabilities(self, x: Amounts, attacker: str | None = None) -> dict[str, Array]:
        """Find how one type's attack ends.

        Args:
            x: A defense, as from `encode`.
            attacker: The name of a type, by default the first.

        Returns:
            The undiscounted chances under "target", "decoy", "sensor" and "tripwire", as scalars.

        Raises:
            InputError: If `x` does not fit the game, or the type is unknown.
        """
        view, response = respond_to(self, follower_named(self, attacker), x, None)
        one = jnp.ones_like(self.tol)
        view = replace(view, defender=Defender(one, 0 * one, discount_mark(None)))
        weights = jnp.eye(len(Ending), dtype=self.tol.dtype)[1:]

        def chance(weights: Array) -> Array:
            counting = replace(view, defender_reward=ending_reward(view, weights))
            return value_to_defender(counting, response, self.tol)

        chances = jax.vmap(chance)(weights)
        return {kind.name.lower(): chances[kind - 1] for kind in Ending if kind}

    @_jit_by_attacker
    @auto_sharded
    def log_likelihood(
        self, x: Amounts, policy: ArrayLike, attacker: str | None = None
    ) -> Float[Array, ""]:
        """Measure how well the response to `x` explains `policy`. This is the paper's L.

        L = sum_{s,a} occupancy(policy)(s, a) log pi_x(a | s), where pi_x is the attacker's
        response. The occupancy is taken in the MDP that he perceives.

        Args:
            x: A defense, as from `encode`.
            policy: [C], laid out like `respond(x).policy`.
            attacker: The name of a type, by default the first.

        Returns:
            A scalar, or NaN if a solve fails.

        Raises:
            InputError: If `x` or `policy` does not fit the game, or the type is unknown.
        """
        view, response = respond_to(self, follower_named(self, attacker), x, None)
        return likelihood(occupancy(view.mdp, policy, tol=self.tol), response)

    @jax.jit
    @auto_sharded
    def project(self, x: Amounts) -> dict[str, Array]:
        """Find the nearest defense that keeps to the caps and budgets.

        Args:
            x: Arrays shaped like those from `encode`, with any values.

        Returns:
            A feasible `x`. Yes-or-no measures stay numbers from 0 to 1.

        Raises:
            InputError: If `x` does not fit the game.
        """
        space, x = self.space, checked(self, x)
        parts = [jnp.asarray(x[key], self.tol.dtype) for key in self.names]
        if not parts:
            return {}
        vector = project(space, jnp.concatenate(parts))
        # From far outside, float32 loses the digits that keep the sum within its budget.
        return space.split(project(space, vector) if vector.dtype == jnp.float32 else vector)


def checked(game: Game, x: Amounts) -> Amounts:
    game.space.check_keys(x)
    if any(jnp.ndim(amounts) > 1 for amounts in x.values()):
        raise InputError("x holds a batch of defenses. Map over it with jax.vmap.")
    return x


def value_and_guesses(
    game: Game, x: Amounts, guesses: Sequence[Guess] | None = None
) -> tuple[Float[Array, ""], list[Array]]:
    """The defender's value, and each attacker's own values as a warm start for the next call."""
    followers = game.followers
    guesses = guesses or [jnp.zeros_like(follower.actions) for follower in followers]
    pairs = [*zip(followers, guesses, strict=True)]
    if len(pairs) > 1 and len({form_of(pair) for pair in pairs}) == 1:
        # As a loop, types of one shape are compiled once.
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *pairs)
        values, found = jax.lax.map(lambda pair: _value_against(game, pair[0], x, pair[1]), stacked)
    else:
        values, found = zip(
            *(_value_against(game, one, x, guess) for one, guess in pairs), strict=True
        )
    return game.mixture.combine(jnp.asarray(values)), list(found)


def likelihood(visits: Float[Array, " C"], response: Solution) -> Float[Array, ""]:
    """The expected discounted log-probability of a path with this occupancy."""
    chex.assert_equal_shape([visits, response.log_policy])
    return jnp.where(response.converged, dot(visits, response.log_policy), jnp.nan)


def follower_named(game: Game, name: str | None) -> Follower:
    return game.followers[game.number_of(name)]


def respond_to(game: Game, follower: Follower, x: Amounts, guess: Guess) -> tuple[View, Solution]:
    view = follower.view(checked(game, x))
    return view, follower.model(view, guess, game.tol)


def _value_against(game: Game, follower: Follower, x: Amounts, guess: Guess) -> tuple[Array, Array]:
    view, response = respond_to(game, follower, x, guess)
    return value_to_defender(view, response, game.tol), response.value


def _with_models(game: Any, models: AttackerModels) -> Any:
    named = models if isinstance(models, Mapping) else dict.fromkeys(game.attackers, models)
    changed = {
        name: replace(
            follower_named(game, name), model=Custom(UserFunction.of(one, "attacker_model"))
        )
        for name, one in named.items()
    }
    followers = tuple(changed.get(name) or follower_named(game, name) for name in game.attackers)
    return replace(game, followers=followers)


def _on_host(space: DefenseSpace, sign: int) -> DefenseSpace:
    """In float64, with the limits moved up or down past any rounding to float32."""
    try:
        host = with_dtype(jax.tree.map(np.asarray, space), np.float64)
    except jax.errors.TracerArrayConversionError:
        raise InputError("encode and decode run on the host. Call them outside jit.") from None
    if space.scale.dtype == np.float64:
        return host
    factor = 1 + sign * float(np.finfo(np.float32).eps)
    return replace(host, cap=host.cap * factor, budgets=host.budgets * factor)


_GAMES: WeakKeyDictionary[Problem, Game] = WeakKeyDictionary()
_LAST_FREED: WeakKeyDictionary[Problem, tuple[Sequence[str], Game]] = WeakKeyDictionary()


@in_float64
def _built(problem: Problem) -> Game:
    """Once for each problem."""
    if problem not in _GAMES:
        weights = np.array([attacker.weight for attacker in problem.attackers])
        _GAMES[problem] = Game(
            followers=tuple(Follower.of(problem, number) for number in range(len(weights))),
            mixture=Mixture(
                jax.device_put(weights), problem.spec.objective.over_attackers == "worst"
            ),
            space=jax.device_put(problem.space),
            own_objective=None,
            tol=jax.device_put(np.float64(TOL)),
            attackers=tuple(attacker.name for attacker in problem.attackers),
        )
    return _GAMES[problem]


@in_float64
def _freed(problem: Problem, keys: Sequence[str]) -> Game:
    """Once for a run of calls with the same keys, as in fits to many sets of traces."""
    last = _LAST_FREED.get(problem)
    if last is None or last[0] != keys:
        settings = FreeSettings.of(problem, keys)
        roomy = with_room(problem, settings)
        last = _LAST_FREED[problem] = (keys, freed(_built(roomy), problem, roomy, settings))
    return last[1]
