"""The defender's levers as one vector: decoy rewards, then added costs, then concealment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from decoyjax.errors import InputError, suggestion
from decoyjax.game.problem import Problem
from decoyjax.game.records import Defense

_SLACK = 1 + 1e-9


class Plan(NamedTuple):
    """A defense as NumPy or JAX arrays. With a leading axis, a batch of them."""

    amounts: Any
    """[N] over all levers."""
    placed: Any
    """[D] over decoys and candidates: which of them end the attack."""


@dataclass(frozen=True)
class Group:
    """Levers that share a budget."""

    field: str
    names: Sequence[str]
    span: slice
    caps: np.ndarray
    budget: float
    cap_key: str
    budget_key: str


@dataclass(frozen=True)
class Levers:
    decoys: Group
    costs: Group
    concealment: Group
    fixed: int
    """How many of the decoys are always placed. The rest are candidates."""
    max_decoys: int
    floor: float
    scale: float
    """The size of the attacker's rewards."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        spec, rewards = problem.spec.defense, problem.target_rewards
        max_cost = max(rewards.values()) if spec.max_cost is None else spec.max_cost
        lures = dict.fromkeys(spec.decoys + spec.candidates, np.inf)
        costs = {lever.name: max_cost for lever in spec.hardening}
        hidden = {label: rewards[label] for label in spec.conceal}
        groups, start = [], 0
        for field, caps, cap_key, budget_key in [
            ("decoys", lures, "", "budget"),
            ("costs", costs, "defense.max_cost", "cost_budget"),
            ("concealment", hidden, "the target's reward", "conceal_budget"),
        ]:
            budget = getattr(spec, budget_key)
            budget = np.inf if budget is None else budget
            span, limits = slice(start, start + len(caps)), np.array([*caps.values()], float)
            groups.append(Group(field, [*caps], span, limits, budget, cap_key, budget_key))
            start = span.stop
        scale = max(rewards.values()) or spec.budget or 1.0
        decoys, hardening, concealment = groups
        return cls(
            decoys,
            hardening,
            concealment,
            len(spec.decoys),
            spec.max_decoys or 0,
            spec.floor,
            scale,
        )

    @property
    def groups(self) -> tuple[Group, Group, Group]:
        return self.decoys, self.costs, self.concealment

    @property
    def size(self) -> int:
        return self.concealment.span.stop

    @property
    def choosing(self) -> bool:
        """Whether there are candidates."""
        return self.fixed < len(self.decoys.names)

    def placing(self, chosen: Sequence[int] = ()) -> np.ndarray:
        """The `placed` mask of the fixed decoys and those with the `chosen` indices."""
        placed = np.arange(len(self.decoys.names)) < self.fixed
        placed[list(chosen)] = True
        return placed

    def bounds(self, placed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each lever may take on its own."""
        lower = np.zeros((*placed.shape[:-1], self.size))
        upper = lower + np.concatenate([np.minimum(g.caps, g.budget) for g in self.groups])
        lower[..., self.decoys.span] = self.floor * placed
        upper[..., self.decoys.span] *= placed
        return lower, upper

    def feasible(self, plan: Plan) -> Plan:
        """`plan` without the excess or the dust that rounding may have left."""
        lower, upper = self.bounds(plan.placed)
        amounts = np.clip(plan.amounts, lower, upper)
        amounts = np.where(amounts < lower + 1e-12 * self.scale, lower, amounts)
        for group in self.groups:
            part, least = amounts[group.span], lower[group.span]
            room = max(group.budget - least.sum(), 0)
            while sum(part.tolist()) > group.budget and (free := (part - least).sum()) > 0:
                shrunk = least + (part - least) * min(room / free, 1)
                part[:] = np.maximum(np.nextafter(shrunk, 0), least)
        return Plan(amounts + 0.0, plan.placed)

    def plan(self, defense: Defense | Mapping | None) -> Plan:
        """Check a user's defense against the problem."""
        given = defense.to_dict() if isinstance(defense, Defense) else defense
        defense = Defense.from_dict({} if given is None else given)
        amounts = [_amounts(group, getattr(defense, group.field)) for group in self.groups]
        placed = self.placing([self.decoys.names.index(name) for name in defense.decoys])
        if placed[self.fixed :].sum() > self.max_decoys:
            raise InputError(
                f"decoys: {placed[self.fixed :].sum()} candidates are named, but "
                f"defense.max_decoys is {self.max_decoys}. Leave out those that are not placed."
            )
        return Plan(np.concatenate(amounts), placed)

    def defense(self, plan: Plan) -> Defense:
        decoys, costs, hidden = (
            dict(zip(group.names, plan.amounts[group.span].tolist(), strict=True))
            for group in self.groups
        )
        chosen = zip(decoys.items(), plan.placed, strict=True)
        return Defense({name: y for (name, y), placed in chosen if placed}, costs, hidden)


def _amounts(group: Group, given: Mapping[str, float]) -> np.ndarray:
    caps = dict(zip(group.names, group.caps, strict=True))
    for name, amount in given.items():
        if name not in caps:
            hint = suggestion(name, caps) if caps else "Add it to the problem's [defense]."
            raise InputError(f"{group.field}: the problem has no lever {name!r}. {hint}")
        if amount > caps[name] * _SLACK:
            raise InputError(
                f"{group.field}: {name!r} is {amount:g}, above {group.cap_key} "
                f"({caps[name]:g}). Lower the one or raise the other."
            )
    if sum(given.values()) > group.budget * _SLACK:
        raise InputError(
            f"{group.field}: the amounts sum to {sum(given.values()):.10g}, above "
            f"defense.{group.budget_key} ({group.budget:g}). Lower them or raise the budget."
        )
    return np.array([given.get(name, 0.0) for name in group.names], float)
