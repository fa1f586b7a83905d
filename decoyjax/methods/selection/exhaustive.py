"""Try every choice of measures, where they are few."""

from decoyjax.methods.selection.scorer import Scorer, with_values
from decoyjax.methods.tuning import SelectionTuning
from decoyjax.problem.allocation import Allocation
from decoyjax.problem.limits import Limits


def every_choice(
    scorer: Scorer, limits: Limits, given: list[Allocation], effort: float, tuning: SelectionTuning
) -> list[Allocation] | None:
    """With their values, or None if there are too many."""
    evaluator, space = scorer.evaluator, scorer.space
    most = effort * evaluator.effort.solves
    if space.continuous:
        most *= tuning.climbed_enumeration_share / tuning.solves_per_climb
    else:
        most *= tuning.enumeration_share
    selections = limits.all_selections(most) or ()
    starts = [start for chosen in selections for start in scorer.starts(chosen)]
    if not 0 < len(starts) <= most:
        return None
    if space.continuous:
        return scorer.score_closely(given + starts, f"Trying {len(selections)} choices")
    # Against the true attackers, so that the values are a proof too.
    if evaluator.problem.any_rational:
        return with_values(starts, evaluator.values(starts))
    return scorer.score_roughly(starts)
