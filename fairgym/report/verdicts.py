"""In sentences: who did best, and where a lead is not clear, which chance is in the way."""

import math

from fairgym.core.checks import listing
from fairgym.store.holdouts import Holdouts
from fairgym.store.leads import FEWEST_RUNS, Lead, Obstacle, Verdict

_NAMED_RIVALS = 4
_MOST_SEEDS = 1000  # that it is worth advising
_MEASURED_NOISE = {Obstacle.RUNS, Obstacle.HOLDOUT, Obstacle.BOTH}
_SPLIT_ADVICE = "--split-seed run gives each seed its own split"


def finding(verdict: Verdict | None, planned_seeds: int, metric: str, holdouts: Holdouts) -> str:
    """Who did best by `metric`, and whether that is more than noise."""
    if verdict is None:
        return "No seed has been finished by all the agents, so none is ranked."
    if not verdict.leads:
        return f"{verdict.best} has no finished rival to compare with."
    ties = [lead for lead in verdict.leads if Obstacle.TIE in lead.obstacles]
    unclear = [lead for lead in verdict.leads if not lead.is_clear]
    is_partial = verdict.seeds < planned_seeds

    distinction = "least regret" if metric == "regret" else "most value"
    claim = f"{verdict.best} has the {distinction}"
    if ties:
        claim = f"{verdict.best} ties with {_names(ties)} for the {distinction}"
    if is_partial:
        claim = f"On the seeds that all finished ({verdict.seeds} of {planned_seeds}), {claim}"

    if verdict.seeds < 2 and not all(lead.is_between_rules for lead in verdict.leads):
        return f"{claim}, but one seed cannot tell a lead from noise."
    if ties:
        return f"{claim}: any difference is within noise."
    if unclear:
        is_measured = all(_MEASURED_NOISE & set(lead.obstacles) for lead in unclear)
        verb = "is" if is_measured else "may be"
        return f"{claim}, but its lead over {_names(unclear)} {verb} within noise."

    closest = verdict.leads[0]
    direction = "less" if metric == "regret" else "more"
    by_how_much = f"{closest.difference:.4f} {direction} than"
    if is_partial:
        return f"{claim}: {by_how_much} {closest.agent}. Those seeds may not be typical."
    interval = _interval(closest, verdict.seeds, holdouts)
    return f"{claim}, clearly: {by_how_much} the next, {closest.agent} ({interval})."


def _interval(lead: Lead, seeds: int, holdouts: Holdouts) -> str:
    _, low, high = lead.estimate
    ends = f"95% interval {low:.4f} to {high:.4f}"
    if lead.is_between_rules:
        return f"{ends}, over resamples of the {holdouts.rows:,} held-out rows: neither learns"
    text = f"{ends}, over {seeds:,} paired seeds"
    if holdouts.is_fixed:
        text += f" and resamples of the {holdouts.rows:,} held-out rows"
    return text


def obstacles(verdict: Verdict, holdouts: Holdouts) -> list[str]:
    """A sentence for each thing that is in the way of some lead, with what would settle it."""
    sentences = []
    for obstacle in Obstacle:
        leads = [lead for lead in verdict.leads if obstacle in lead.obstacles]
        if leads and obstacle is not Obstacle.TIE:
            sentences.append(f"Over {_names(leads)}: {_reason(obstacle, leads, holdouts)}.")
    return sentences


def _names(leads: list[Lead]) -> str:
    return listing([lead.agent for lead in leads], _NAMED_RIVALS)


def _reason(obstacle: Obstacle, leads: list[Lead], holdouts: Holdouts) -> str:
    closest = leads[0]
    which_lead = "the closest lead" if len(leads) > 1 else "the lead"
    size = f"{which_lead} is {closest.difference:.4f}"
    match obstacle:
        case Obstacle.REPEATS:
            return _repeated_runs(leads, holdouts)
        case Obstacle.FEW_SEEDS:
            return (
                f"chance in the runs is in the way. A clear lead takes {FEWEST_RUNS} seeds or more"
            )
        case Obstacle.RUNS:
            seeds = _seeds_needed(leads)
            advice = f"About {seeds:,} seeds" if seeds <= _MOST_SEEDS else "Only very many seeds"
            return (
                f"chance in the runs is in the way ({size}, with a margin of "
                f"{closest.by_runs:.4f} over seeds). "
                f"{advice} would settle that, if the lead keeps its size"
            )
        case Obstacle.HOLDOUT:
            return (
                f"chance in who was held out is in the way ({size}, ± {closest.by_holdout:.4f} "
                f"over resamples of the {holdouts.rows:,} rows). More seeds alone cannot settle "
                f"that; {_SPLIT_ADVICE}"
            )
        case Obstacle.BOTH:
            return (
                f"chance in the runs and in who was held out are in the way together ({size}, with "
                f"a margin of {closest.margin:.4f}). More seeds would help, and {_SPLIT_ADVICE}"
            )
    return "chance in who was held out was not measured for these runs. Run the study again"


def _repeated_runs(leads: list[Lead], holdouts: Holdouts) -> str:
    advice = "--arrivals shuffle gives each its own order"
    if holdouts.is_fixed:
        advice = f"{_SPLIT_ADVICE}, and {advice}"
    return f"the {leads[0].seeds:,} seeds repeat one run, and count as one. To settle it, {advice}"


def _seeds_needed(leads: list[Lead]) -> int:
    """About how many seeds would make all these leads clear, rounded up to tens.

    A half-width falls as 1 / √seeds, so (half-width / lead)² times the seeds would bring it down
    to the lead. This is twice that, and at least twice the seeds there are.
    """
    ratio = max(lead.by_runs / lead.difference for lead in leads)
    factor = max(2 * ratio**2, 2)
    return 10 * math.ceil(factor * leads[0].seeds / 10)
