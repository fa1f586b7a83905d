"""`decoyjax export`: files with which a sceptic can check our figures in Storm."""

from pathlib import Path
from typing import Annotated

import typer

from decoyjax.cli.common import DefenseFile, ProblemFile, Settings, load_inputs, say
from decoyjax.cli.runtime import start_jax
from decoyjax.errors import ConvergenceError


def export(
    file: ProblemFile,
    out: Annotated[Path, typer.Option(help="The folder for the two DRN files.", metavar="DIR")],
    defense_file: DefenseFile = None,
    attacker: Annotated[
        str | None, typer.Option(help="Which attacker type. By default the first.", metavar="NAME")
    ] = None,
    settings: Settings = None,
) -> None:
    """Write the attacker's perceived MDP and induced chain as DRN, for Storm."""
    problem, defense = load_inputs(file, settings, defense_file)
    start_jax()
    from decoyjax.formats.checkers.export import CHAIN_FILE, MDP_FILE, export_drn
    from decoyjax.game.best_response import best_response

    response = best_response(problem, defense, attacker=attacker)
    if not response.outcome.converged:
        raise ConvergenceError("the attacker's solve did not converge, so nothing was exported.")
    lines = [f"Wrote {out / MDP_FILE} and {out / CHAIN_FILE}."]
    if problem.spec.attackers:
        lines.append(f"They describe the attacker {attacker or problem.attackers[0].name!r} alone.")
    for query in export_drn(response, problem.spec, out):
        how = ", the first answer less the second" if query.less else ""
        lines += [f"\n{query.figure} = {query.value:.8g}{how}", f"  {query.command(out)}"]
    say("\n".join(lines))
    for gap in dict.fromkeys(x for one in problem.attackers for x in one.graph.blind_spots):
        say(f"Not checked: {gap}", stderr=True)
