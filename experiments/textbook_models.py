"""Models from the textbooks of dynamic programming, in which every state has the same actions."""

from typing import NamedTuple

import numpy as np
from peers import Model
from scipy import sparse, special, stats

import decoyjax as dj


class Textbook(NamedTuple):
    probability: np.ndarray
    """[S, A, K] The chance of each successor, or [S, A, S] if the model is dense."""
    next_state: np.ndarray | None
    """[S, A, K], or None if the model is dense."""
    reward: np.ndarray
    """[S, A]"""
    discount: float
    temperature: float

    def rows(self) -> sparse.csr_array:
        """The transitions as [S * A, S]."""
        states, actions, width = self.probability.shape
        if self.next_state is None:
            return sparse.csr_array(self.probability.reshape(states * actions, states))
        choice = np.arange(self.probability.size) // width
        entries = (self.probability.ravel(), (choice, self.next_state.ravel()))
        return sparse.csr_array(entries, shape=(states * actions, states))

    def state_of_choice(self) -> np.ndarray:
        return np.indices(self.reward.shape)[0].ravel()

    def mdp(self) -> dj.MDP:
        if self.next_state is None:
            return dj.MDP.from_dense(self.probability, discount=self.discount)
        return dj.MDP.from_successors(self.next_state, self.probability, discount=self.discount)

    def hard(self) -> Model:
        """At temperature 0, in the form that the peers take."""
        return Model(self.rows(), self.state_of_choice(), self.reward.ravel(), self.discount, 0.0)


def _by_successors(
    probability: np.ndarray,
    next_state: np.ndarray,
    reward: np.ndarray,
    discount: float,
    temperature: float,
) -> Textbook:
    """From arrays that broadcast to [S, A, K]."""
    shape = np.broadcast_shapes(probability.shape, next_state.shape, (*reward.shape, 1))
    return Textbook(
        probability=np.broadcast_to(probability, shape).copy(),
        next_state=np.broadcast_to(next_state, shape).astype(np.int32),
        reward=np.broadcast_to(reward, shape[:2]).copy(),
        discount=discount,
        temperature=temperature,
    )


def random_dense(states: int, actions: int) -> Textbook:
    """Any state may follow any other, so the chain forgets its start in a few steps."""
    rng = np.random.default_rng(1)
    logits = 2 * rng.standard_normal((states, actions, states))
    reward = rng.uniform(-1, 1, (states, actions))
    return Textbook(special.softmax(logits, axis=2), None, reward, 0.96, 0.2)


def circle(states: int, actions: int) -> Textbook:
    """Steer a noisy angle between two peaks of reward. It is dense, and slow to mix."""
    angle = np.linspace(0, 2 * np.pi, states, endpoint=False)
    turn = np.linspace(-0.04, 0.04, actions)
    aim = np.add.outer(angle, turn)
    logits = 80 * np.cos(np.subtract.outer(aim, angle))
    reward = np.subtract.outer(np.cos(2 * angle) + 0.1 * np.sin(angle), 100 * turn**2)
    return Textbook(special.softmax(logits, axis=2), None, reward, 0.995, 0.2)


def garnet(states: int, actions: int, branching: int) -> Textbook:
    """Each action has a few random successors, whose chances are random cuts of [0, 1]."""
    rng = np.random.default_rng(2)
    cuts = np.sort(rng.random((states, actions, branching - 1)))
    probability = np.diff(cuts, prepend=0, append=1)
    next_state = rng.choice(states, probability.shape)
    return _by_successors(probability, next_state, rng.random((states, actions)), 0.98, 0.05)


def engine_replacement(states: int) -> Textbook:
    """Pay for upkeep, which grows with the mileage, or for a new engine."""
    mileage = np.arange(states)
    driven = np.arange(3)
    after_choice = np.outer(mileage, [1, 0])
    next_state = np.add.outer(after_choice, driven).clip(max=states - 1)
    cost = 0.5 * after_choice / states + np.array([0, 8])
    return _by_successors(np.array([0.35, 0.6, 0.05]), next_state, -cost, 0.9995, 1.0)


def queue(capacity: int, speeds: int) -> Textbook:
    """Choose a server's speed. In each step a job may arrive, and one may be finished."""
    arrival = 0.4
    service = np.linspace(0.25, 0.75, speeds)
    shorter = service * (1 - arrival)
    longer = arrival * (1 - service)
    probability = np.column_stack([shorter, 1 - shorter - longer, longer])
    length = np.arange(capacity + 1)
    next_state = np.add.outer(length, [-1, 0, 1]).clip(0, capacity)
    cost = np.add.outer(5 * length / capacity, 2 * service**3)
    return _by_successors(probability, next_state[:, None], -cost, 0.998, 0.05)


def savings(levels: int, incomes: int) -> Textbook:
    """Split cash between consumption and next period's assets, under a persistent income."""
    grid = np.linspace(0, 8, levels)
    wages = np.linspace(0.5, 1.5, incomes)
    distance = np.abs(np.subtract.outer(wages, wages))
    income_chain = special.softmax(-6 * distance, axis=1)
    level, income = np.divmod(np.arange(levels * incomes), incomes)
    consumption = np.subtract.outer(1.03 * grid[level] + wages[income], grid)
    # A steep penalty stands in for the borrowing limit, since the peers take no -inf.
    utility = 2 * np.sqrt(consumption.clip(min=0)) + 100 * consumption.clip(max=0)
    next_state = np.add.outer(incomes * np.arange(levels), np.arange(incomes))
    return _by_successors(income_chain[income, None], next_state, utility, 0.96, 0.02)


def inventory(capacity: int, largest_order: int, largest_demand: int) -> Textbook:
    """Order stock that arrives at once. Demand is binomial, and what cannot be met is lost."""
    demand = np.arange(largest_demand + 1)
    probability = stats.binom.pmf(demand, largest_demand, 0.4)
    order = np.arange(largest_order + 1)
    on_hand = np.add.outer(np.arange(capacity + 1), order).clip(max=capacity)
    left = np.subtract.outer(on_hand, demand).clip(min=0)
    sold = on_hand - left @ probability
    reward = 1.5 * sold - 0.01 * on_hand - 0.8 * order - 3 * np.sign(order)
    return _by_successors(probability, left, reward, 0.98, 0.2)


def _moves(free: np.ndarray) -> np.ndarray:
    """[S, 4] The free cell to the north, east, south and west. A wall leaves one in place."""
    cells = np.argwhere(free) + 1
    own = np.arange(len(cells))
    number = np.full(np.add(free.shape, 2), -1)
    number[tuple(cells.T)] = own
    steps = [(-1, 0), (0, 1), (1, 0), (0, -1)]
    neighbour = np.column_stack([number[tuple((cells + step).T)] for step in steps])
    return np.where(neighbour < 0, own[:, None], neighbour)


def slippery_grid(side: int) -> Textbook:
    """Three moves in ten veer to one side. Every cell pays a random reward."""
    moves = _moves(np.ones((side, side), bool))
    heading = np.add.outer(np.arange(4), [-1, 0, 1]) % 4
    reward = np.random.default_rng(3).uniform(-1, 1, (len(moves), 1))
    return _by_successors(np.array([0.15, 0.7, 0.15]), moves[:, heading], reward, 0.96, 0.05)


def maze(side: int) -> Textbook:
    """Moves are certain. A fifth of the cells are walls, and one in a hundred pays to stay on."""
    rng = np.random.default_rng(4)
    moves = _moves(rng.random((side, side)) > 0.2)
    reward = np.where(rng.random((len(moves), 1)) < 0.01, 1.0, -0.1)
    return _by_successors(np.ones(1), moves[:, :, None], reward, 0.97, 0.05)
