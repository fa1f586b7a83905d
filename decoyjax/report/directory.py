"""What a report says about a directory: its gaps, and what has changed since an earlier plan."""

from decoyjax.analysis.plan import Plan
from decoyjax.report.text import counted

NO_ALL_CLEAR = "The collection has gaps, so the true breach may be higher"


def since(plan: Plan) -> dict[str, list[str]]:
    """Lists by their titles. A title may stand alone."""
    if (found := plan.since) is None:
        return {}
    planned = {step.measure.name for step in plan.steps}
    kept = [name for name in found.still_open if name in planned]
    lists = {
        "Carried out, or no longer needed": found.carried_out,
        "Still open, and in this plan": kept,
        "Still open, but not in this plan": [x for x in found.still_open if x not in planned],
        "Lapsed, since what they name is gone": found.lapsed,
    }
    lists = {f"{title} ({len(names):,})": names for title, names in lists.items() if names}
    offered = (x.index for x in plan.problem.space.parts if x.lever.catches)
    if any(name in index for index in offered for name in found.still_open):
        lists["No collection shows a tripwire. List those in place under `existing`."] = []
    if found.new_edges is None:
        return lists | {"New paths are not known, since the earlier result records none.": []}
    if not found.new_edges:
        return lists | {"No path is new.": []}
    edges = counted(found.new_edges, "edge")
    return lists | {f"New paths, along {edges} that no path took before": found.new_paths}
