"""Check the arguments of the public functions, and bring them into one flat form."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from decoyjax.errors import InputError
from decoyjax.mdp.backends.base import MAX_STEPS, Limits
from decoyjax.mdp.checks import traced
from decoyjax.mdp.dynamics import MOST_DISCOUNT, take
from decoyjax.mdp.model import MDP

P = ParamSpec("P")
T = TypeVar("T")

_NEARLY_ZERO = 1e-18
"""Stands in for a traced temperature of 0. Its square still fits in float32."""
_MOST_STEPS = 2**23
"""Steps are counted in floats, and float32 must be able to add one more."""


def limits(like: Array, tol: ArrayLike, max_steps: ArrayLike = MAX_STEPS) -> Limits:
    most = jnp.minimum(jnp.asarray(max_steps, jnp.int32), _MOST_STEPS)
    return Limits(jnp.asarray(tol, like.dtype), most)


class Task(NamedTuple):
    """What the agent maximises, as the caller gave it."""

    reward: Any
    temperature: Any
    mask: Any
    reference: Any

    @classmethod
    def of(cls, reward: Any, temperature: Any, mask: Any, reference: Any) -> "Task":
        mask, reference = checked_mask(mask), checked_reference(reference)
        return cls(as_array(reward), none_if_zero(temperature), mask, reference)

    def flat(self, mdp: MDP, horizon: int | None) -> tuple[Array, Array | None, Array | None]:
        """The reward with all else folded in, the temperature, and the t log(reference) in it."""
        reward = by_choice(mdp, self.reward, "reward", horizon, or_state=True)
        temperature, prior = as_temperature(self.temperature, reward), None
        if self.reference is not None:
            reference = by_choice(mdp, self.reference, "reference", horizon)
            if temperature is not None:
                prior = temperature * jnp.log(jnp.where(reference == 0, 1, reference))
                reward += prior
            reward = jnp.where(reference == 0, -jnp.inf, reward)
        if self.mask is not None:
            reward = jnp.where(by_choice(mdp, self.mask, "mask", horizon) == 0, -jnp.inf, reward)
        return reward, temperature, prior


def promoted(mdp: MDP, *arrays: Any) -> MDP:
    """The MDP in the widest float type among itself and `arrays`, with what is known of it."""
    types = [x.dtype for x in map(jnp.asarray, arrays) if x.dtype.kind == "f"]
    dtype = np.result_type(mdp.probabilities.dtype, *types)
    names = ("probabilities", "discount", "initial")
    numbers = {name: getattr(mdp, name).astype(dtype) for name in names}
    discounted = mdp.discounted or jax.typeof(mdp.mark).weak_type
    return mdp.unchecked(**numbers, discounted=discounted)


def rechecks_discount(function: Callable[P, T]) -> Callable[P, T]:
    """For a function whose first argument is an MDP, whose discount may have been edited as a leaf.

    Put it above `jax.jit`, where the discount can still be read.
    """

    @wraps(function)
    def wrapped(mdp: Any, *args: Any, **kwargs: Any) -> Any:
        if not traced(mdp.discount) and np.asarray(mdp.discount).max() > MOST_DISCOUNT:
            mdp = mdp.with_discount(mdp.discount)
        return cast(Any, function)(mdp, *args, **kwargs)

    return cast(Callable[P, T], wrapped)


def by_choice(
    mdp: MDP, x: ArrayLike, name: str, horizon: int | None = None, *, or_state: bool = False
) -> Array:
    """`x` as [C] in the MDP's float type. With a horizon: [horizon, C], or [1, C] if constant."""
    x = jnp.asarray(x).astype(mdp.probabilities.dtype)
    shapes = [mdp.choice_shape] + [(mdp.num_states,)] * or_state
    timed = x.shape not in shapes and x.shape[:1] == (horizon,)
    shape = x.shape[1:] if timed else x.shape
    if shape not in shapes:
        raise InputError(
            f"{name} has shape {x.shape}, but this MDP needs {mdp.choice_shape}: "
            "one number for each state-action pair."
            + f" It may also have one for each of the {mdp.num_states} states." * or_state
            + f" To vary with time it needs a first axis of length {horizon}." * bool(horizon)
        )
    if shape == mdp.choice_shape:
        x = x.reshape(*x.shape[: int(timed)], mdp.num_choices)
    else:
        x = take(x.T, mdp.state_of_choice).T
    return x[None] if horizon and not timed else x


def by_state(mdp: MDP, x: ArrayLike, name: str) -> Float[Array, " S"]:
    x = jnp.asarray(x)
    if x.shape != (mdp.num_states,):
        raise InputError(f"{name} has shape {x.shape}, but this MDP has {mdp.num_states} states.")
    return x.astype(mdp.probabilities.dtype)


def first_guess(mdp: MDP, guess: ArrayLike | None) -> Float[Array, " S"]:
    """0 wherever no finite guess is given."""
    if guess is None:
        return jnp.zeros(mdp.num_states, mdp.probabilities.dtype)
    guess = by_state(mdp, guess, "guess")
    return jnp.where(jnp.isfinite(guess), guess, 0)


def terminal_values(mdp: MDP, terminal: Any, horizon: int | None) -> Float[Array, " S"]:
    if terminal is None:
        return jnp.zeros(mdp.num_states, mdp.probabilities.dtype)
    if horizon is None:
        raise InputError("terminal is the value at the horizon. Give a horizon, or leave it out.")
    return by_state(mdp, terminal, "terminal")


def shaped(mdp: MDP, x: Array) -> Array:
    """The reverse of `by_choice`."""
    return x.reshape(*x.shape[:-1], *mdp.choice_shape)


def as_temperature(temperature: ArrayLike | None, like: Array) -> Array | None:
    """A traced temperature cannot be refused: 0 acts as the hard limit, and less gives NaN."""
    if temperature is None:
        return None
    given = jnp.asarray(temperature, like.dtype)
    if given.ndim:
        raise InputError(f"temperature has shape {given.shape}. Give one number, or use vmap.")
    otherwise = jnp.where(given == 0, _NEARLY_ZERO, jnp.nan).astype(like.dtype)
    return jnp.where(given > 0, given, otherwise)


def none_if_zero(temperature: Any) -> Any:
    """Inside the package, None stands for the hard backup."""
    if traced(temperature) or np.ndim(temperature):
        return temperature
    if not 0 <= float(temperature) < np.inf:
        raise InputError(f"temperature is {temperature}. It must be 0 or a positive number.")
    return temperature if float(temperature) else None


def checked_tol(tol: Any) -> Any:
    if not traced(tol) and not float(tol) >= 0:
        raise InputError(f"tol is {tol}. It must be 0 or a positive number.")
    return tol


def checked_horizon(horizon: Any) -> int | None:
    if horizon is None:
        return None
    if traced(horizon):
        raise InputError("horizon is traced, but it sets the result's shape. Make it static.")
    if isinstance(horizon, bool) or not isinstance(horizon, int | np.integer) or horizon < 1:
        raise InputError(f"horizon is {horizon!r}. Give a whole number from 1, or None for no end.")
    return int(horizon)


def checked_mask(mask: Any) -> Any:
    mask = as_array(mask)
    if mask is not None and not traced(mask) and not np.isin(np.asarray(mask), (0, 1)).all():
        raise InputError("mask must be True for an allowed action, and False for the others.")
    return mask


def checked_reference(reference: Any) -> Any:
    reference = as_array(reference)
    if reference is not None and not traced(reference) and not (np.asarray(reference) >= 0).all():
        raise InputError("reference must hold probabilities, not their logarithms or NaN.")
    return reference


def as_array(x: Any) -> Any:
    """`jit` would take a list for a pytree of many scalars."""
    return jnp.asarray(x) if isinstance(x, list | tuple) else x
