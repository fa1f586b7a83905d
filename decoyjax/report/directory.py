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
        "Not confirmed, since this collection cannot show them": found.unconfirmed,
        "Still open, and in this plan": kept,
        "Still open, but not in this plan": [x for x in found.still_open if x not in planned],
        "Lapsed, since what they name is gone": found.lapsed,
    }
    graphs = {one.graph for one in plan.problem.attackers if one.graph.changes}
    offered = [x.index for x in plan.problem.space.parts if x.lever.catches]
    places = {
        name
        for name in (*found.carried_out, *found.still_open)
        if any(name in index for index in offered) or any(x.has_label(name) for x in graphs)
    }
    lists = {
        f"{title} ({len(names):,})": ["Tripwire on " * (x in places) + x for x in names]
        for title, names in lists.items()
        if names
    }
    if not places.isdisjoint(found.still_open):
        lists["A tripwire counts as open until defense.tripwires.existing lists it."] = []
    if not graphs:
        return lists
    if found.new_edges is None:
        return lists | {"New paths are not known, since the earlier result records none.": []}
    if not found.new_edges:
        return lists | {
            "No path is new"
            + ", as far as the collection shows" * bool(plan.result.not_checked)
            + ".": []
        }
    edges = counted(found.new_edges, "edge")
    return lists | {f"New paths, along {edges} that no path took before": found.new_paths}
