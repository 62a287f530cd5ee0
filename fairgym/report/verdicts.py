"""In sentences: who did best, and where a lead is not clear, which chance is in the way."""

import math

from fairgym.core.checks import listing
from fairgym.store.holdouts import Holdouts
from fairgym.store.leads import FEWEST_RUNS, Lead, Obstacle, Verdict

_NAMED_RIVALS = 4
_MOST_SEEDS = 1000  # that it is worth advising
_MEASURED = {Obstacle.RUNS, Obstacle.HOLDOUT, Obstacle.BOTH}
_SPLIT = "--split-seed run gives each seed its own split"


def finding(found: Verdict | None, planned: int, metric: str, held: Holdouts) -> str:
    if found is None:
        return "No seed has been finished by all the agents, so none is ranked."
    if not found.leads:
        return f"{found.best} has no finished rival to compare with."
    best, less = ("least regret", "less") if metric == "regret" else ("most value", "more")
    least = f"{found.best} has the {best}"
    if tied := [lead for lead in found.leads if Obstacle.TIE in lead.obstacles]:
        least = f"{found.best} ties with {_names(tied)} for the {best}"
    if found.seeds < planned:
        least = f"On the seeds that all finished ({found.seeds} of {planned}), {least}"
    if found.seeds < 2:
        return f"{least}, but one seed cannot tell a lead from noise."
    if tied:
        return f"{least}: any difference is within noise."
    if close := [lead for lead in found.leads if not lead.is_clear]:
        is_measured = all(_MEASURED & set(lead.obstacles) for lead in close)
        verb = "is" if is_measured else "may be"
        return f"{least}, but its lead over {_names(close)} {verb} within noise."
    lead = found.leads[0]
    size, by = lead.difference, f"{lead.difference:.4f} {less} than"
    if found.seeds < planned:
        return f"{least}: {by} {lead.agent}. Those seeds may not be typical."
    rows = f" and resamples of the {held.rows:,} held-out rows" * held.is_fixed
    return (
        f"{least}, clearly: {by} the next, {lead.agent} (95% interval {size - lead.margin:.4f} to "
        f"{size + lead.margin:.4f}, over {found.seeds:,} paired seeds{rows})."
    )


def obstacles(found: Verdict, held: Holdouts) -> list[str]:
    """A sentence for each thing that is in the way of some lead, with what would settle it."""
    return [
        f"Over {_names(leads)}: {_reason(obstacle, leads, held)}."
        for obstacle in Obstacle
        if (leads := [lead for lead in found.leads if obstacle in lead.obstacles])
        and obstacle is not Obstacle.TIE
    ]


def _names(leads: list[Lead]) -> str:
    return listing([lead.agent for lead in leads], _NAMED_RIVALS)


def _reason(obstacle: Obstacle, leads: list[Lead], held: Holdouts) -> str:
    lead = leads[0]
    size = f"{'the closest' if len(leads) > 1 else 'the'} lead is {lead.difference:.4f}"
    match obstacle:
        case Obstacle.REPEATS:
            way = f"{_SPLIT}, and " * held.is_fixed + "--arrivals shuffle gives each its own order"
            if (distinct := max(each.distinct for each in leads)) == 1:
                repeats = f"the {lead.seeds:,} seeds repeat one run, and count as one"
                return f"{repeats}. To settle it, {way}"
            return (
                f"seeds that repeat a run count as one, which leaves no more than {distinct} of "
                f"the {FEWEST_RUNS} that a clear lead takes. More seeds would help; {way}"
            )
        case Obstacle.FEW_SEEDS:
            return (
                f"chance in the runs is in the way. A clear lead takes {FEWEST_RUNS} seeds or more"
            )
        case Obstacle.RUNS:
            ratio = max(each.by_runs / each.difference for each in leads)
            seeds = 10 * math.ceil(max(2 * ratio**2, 2) * lead.seeds / 10)
            advice = f"About {seeds:,} seeds" if seeds <= _MOST_SEEDS else "Only very many seeds"
            return (
                f"chance in the runs is in the way ({size}, ± {lead.by_runs:.4f} over seeds). "
                f"{advice} would settle that, if the lead keeps its size"
            )
        case Obstacle.HOLDOUT:
            return (
                f"chance in who was held out is in the way ({size}, ± {lead.by_holdout:.4f} over "
                f"resamples of the {held.rows:,} rows). More seeds alone cannot settle that; "
                f"{_SPLIT}"
            )
        case Obstacle.BOTH:
            return (
                f"chance in the runs and in who was held out are in the way together ({size}, ± "
                f"{lead.margin:.4f}). More seeds would help, and {_SPLIT}"
            )
    return "chance in who was held out was not measured for these runs. Run the study again"
