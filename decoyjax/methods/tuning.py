"""The numbers that share out the work of a design.

A share is of `Effort.solves`, the solves that one stage may take. A gain or a loss is a share of
the problem's `value_scale`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class AmountTuning:
    stages: int = 5
    """A start is climbed about this many times in all."""
    starts_per_lever: int = 2
    fewest_starts: int = 4
    batch: int = 8
    """Starts come in whole batches, since a part of one takes as long."""
    parents: int = 3
    children: int = 8
    screened: int = 6
    """Scoring a mutation is far cheaper than climbing from it. So for each child that is climbed
    whatever its value, this many are scored, and the best of them are climbed too."""
    mutation_temperature: float = 0.3
    """As a share of `max_temperature`. More would lead a mutation back to its parent's optimum."""
    mutation_gain: float = 1e-5
    """At the usual effort, a round of mutations that gains less is the last."""
    smooth_levers: int = 2
    smooth_temperatures: int = 4
    """With at most so many of both, local optima are too few to need mutations."""
    selections: int = 3
    """How many choices of measures are designed in full."""
    exact_looks: int = 32
    exact_share: float = 0.15
    """A rational attacker is climbed as a nearly rational one. So the best defenses are looked at
    exactly, within both of these limits."""
    region_share: float = 0.0085
    regions: tuple[int, int] = (8, 150)
    """The responses of a rational attacker that are tried, each in some thirty solves."""
    scatter_share: float = 0.005
    scatter_per_lever: int = 24
    """The same for the random defenses whose responses are tried as well."""


@dataclass(frozen=True)
class SelectionTuning:
    enumeration_share: float = 0.1
    climbed_enumeration_share: float = 0.5
    """For trying every choice, without and with amounts to set."""
    solves_per_climb: int = 20
    solves_per_measure: int = 25
    assured_measures: int = 20
    most_assured: float = 1.5
    """On a large model, the walks get so many solves for each measure that the best seed leaves to
    be chosen, up to this many measures and this share."""
    greedy_share: float = 0.25
    """Of the walks' solves, for each kind of measure in the first greedy pass. The last exchanges
    may take as much again."""
    walks: int = 8
    solves_per_walk: int = 300
    """There are fewer walks where each would get fewer."""
    patience: int = 12
    """Rounds without a gain after which the walks end."""
    most_moved: int = 4
    """Measures added or dropped in one move."""
    fewest_looks: int = 2
    refill_looks: int = 4
    """Shortlists, for the largest models and after a move."""
    random_choices: int = 8
    """A random measure is drawn from this many leading ones of each kind."""
    known_traffic: float = 0.9
    """This share of the earlier gains is taken off, to rank the rerouted traffic first."""
    setback: float = 0.02
    """A walk may accept this loss on its best, which lets it cross to another optimum."""
    least_gain: float = 1e-4
    clear_loss: float = 0.01
    """A measure that saves this against a nearly rational attacker needs no exact look."""


@dataclass(frozen=True)
class SeedTuning:
    corners: int = 24
    flow_share: float = 0.02
    flows: tuple[int, int] = (10, 400)
    """The maximum flows that seek a cut between the corners."""
    nearest: int = 3
    """How many cuts on each side of the budget are seeds."""
    relaxed_rows: int = 40_000
    """The largest linear program."""
    short_list: int = 150
    integer_rows: int = 12_000
    nodes: int = 200
    """A program of up to `integer_rows`, whose relaxation splits up to `short_list` measures, is
    solved in whole numbers for this many nodes."""
    improved: int = 4
    """How many of the best seeds are filled up or cut down to the budget."""


@dataclass(frozen=True)
class ProofTuning:
    enumeration_share: float = 0.5
    selection_share: float = 0.025
    """The choices of measures for branch and bound, each of which takes some sixty solves."""
    most_amounts: int = 200
    """A cell has more corners than amounts, and comparing their planes takes cubic time."""
    round_share: float = 0.03
    most_cells: int = 256
    """What is batched between two looks at the clock."""
    first_corners: int = 200
    """The count doubles each round."""
    unasked_corners: int = 800
    unasked_solves: int = 10_000
    unasked_temperature: float = 3e-3
    """Branch and bound runs unasked for this many corners, if the budget has this many solves and
    a temperature is under this share of the rewards."""
    relaxed_rows: int = 40_000
    cut_rows: int = 4_000
    loose_share: float = 0.6
    """Unasked, a program of up to `relaxed_rows` is relaxed. One of up to `cut_rows` also gets
    HiGHS's cuts, if the relaxation proves less than this share of the defender's loss."""


@dataclass(frozen=True)
class Tuning:
    amounts: AmountTuning = AmountTuning()
    selection: SelectionTuning = SelectionTuning()
    seeds: SeedTuning = SeedTuning()
    proof: ProofTuning = ProofTuning()


def expected_solves(amounts: int, measures: int, *, certify: bool) -> int:
    """Roughly what a design takes, which decides how much compiling it repays."""
    solves = 20 * measures
    # With amounts to set, each look at a measure is a short climb, and a proof needs many corners.
    return min(10 * solves + 100 * amounts + 2000 * certify if amounts else solves, 5000)
