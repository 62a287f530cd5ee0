"""In sentences: who did best, whether that is more than noise, and what would settle it."""

import math

from fairgym.report.wording import Statement, joined
from fairgym.store.holdouts import Holdouts
from fairgym.store.leads import FEWEST_RUNS, Lead, Obstacle, Verdict

_NAMED_RIVALS = 4
_MOST_SEEDS = 1000  # that it is worth advising
_SPLIT_ADVICE = "--split-seed run gives each seed its own test set"
# Why a lead is not clear. Of several reasons, the first here is given.
_IN_BRIEF = {
    Obstacle.REPEATS: "all the seeds gave the same run",
    Obstacle.FEW_SEEDS: f"that takes {FEWEST_RUNS} seeds or more",
    Obstacle.UNCHECKED: "these runs did not record the test set's noise",
    Obstacle.HOLDOUT: "it is smaller than the test set's noise",
    Obstacle.RUNS: "it varies too much between seeds",
    Obstacle.BOTH: "it is within the noise of the seeds and the test set together",
}


def who_did_best(
    verdict: Verdict | None, planned_seeds: int, metric: str, holdouts: Holdouts
) -> Statement:
    """By `metric`, which is regret or value."""
    if verdict is None:
        return Statement("No seed has been finished by all the agents, so none is ranked.")
    if not verdict.leads:
        return Statement(f"{verdict.best} has no finished rival to compare with.")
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
        text = f"{claim}, but one seed cannot tell a lead from noise."
    elif ties:
        text = f"{claim}."
    elif len(unclear) == len(verdict.leads) or (unclear and is_partial):
        text = f"{claim}, but its lead over {_names(unclear)} is not clear{_why_not(unclear)}."
    elif unclear:
        clear = [lead for lead in verdict.leads if lead.is_clear]
        text = (
            f"{claim}. Its lead is clear over {_names(clear)}, but not over {_names(unclear)}"
            f"{_why_not(unclear)}."
        )
    else:
        return _clear_lead(claim, verdict, metric, holdouts, is_partial=is_partial)
    return Statement(text, _obstacles(verdict, holdouts))


def _clear_lead(
    claim: str, verdict: Verdict, metric: str, holdouts: Holdouts, *, is_partial: bool
) -> Statement:
    closest = verdict.leads[0]
    direction = "less" if metric == "regret" else "more"
    by_how_much = f"{closest.difference:.4f} {direction} than {closest.agent}"
    if is_partial:
        return Statement(f"{claim}: {by_how_much}. Those seeds may not be typical.")
    _, low, high = closest.estimate
    text = (
        f"{claim}, and its lead is clear: {by_how_much} (95% confidence interval {low:.4f} to "
        f"{high:.4f})."
    )
    return Statement(text, [_what_the_interval_covers(closest, holdouts)])


def _what_the_interval_covers(lead: Lead, holdouts: Holdouts) -> str:
    over_seeds = f"the noise over {lead.seeds:,} paired seeds"
    of_test_set = f"the noise of a test set of {holdouts.rows:,} people"
    if lead.is_between_rules:
        return f"Neither of the two learns, so that interval covers only {of_test_set}."
    if holdouts.is_fixed:
        return f"That interval covers both {over_seeds} and {of_test_set}."
    return f"That interval covers {over_seeds}."


def _why_not(unclear: list[Lead]) -> str:
    """A reason that holds for all these leads, after a colon; nothing if they share none."""
    for obstacle, reason in _IN_BRIEF.items():
        if all(obstacle in lead.obstacles for lead in unclear):
            return f": {reason}"
    return ""


def _obstacles(verdict: Verdict, holdouts: Holdouts) -> list[str]:
    """A sentence for each reason why some lead is not clear, with what would settle it."""
    sentences = []
    for obstacle in _IN_BRIEF:
        leads = [lead for lead in verdict.leads if obstacle in lead.obstacles]
        if leads:
            sentences.append(f"Against {_names(leads)}, {_reason(obstacle, leads, holdouts)}.")
    return sentences


def _names(leads: list[Lead]) -> str:
    return joined([lead.agent for lead in leads], _NAMED_RIVALS)


def _reason(obstacle: Obstacle, leads: list[Lead], holdouts: Holdouts) -> str:
    closest = leads[0]
    which_lead = "the smallest lead" if len(leads) > 1 else "the lead"
    size = f"{which_lead} is {closest.difference:.4f}"
    match obstacle:
        case Obstacle.REPEATS:
            advice = "--arrivals shuffle gives each seed its own order of arrivals"
            if holdouts.is_fixed:
                advice += f", and {_SPLIT_ADVICE}"
            return f"the {closest.seeds:,} seeds repeat one run, and so count as one: {advice}"
        case Obstacle.FEW_SEEDS:
            return f"{size}. To test it, pass --seeds {FEWEST_RUNS} or more"
        case Obstacle.RUNS:
            doubt = f"and its margin of error over seeds is {closest.by_runs:.4f}"
            if closest.difference > closest.by_runs:
                doubt = "but it fails a permutation test over the seeds"
            seeds = _seeds_needed(leads)
            advice = f"About {seeds:,} seeds" if seeds <= _MOST_SEEDS else "Only very many seeds"
            return f"{size}, {doubt}. {advice} would settle that, if the lead keeps its size"
        case Obstacle.HOLDOUT:
            return (
                f"{size}, and its margin of error on a test set of {holdouts.rows:,} people is "
                f"{closest.by_holdout:.4f}. More seeds alone cannot settle that, but "
                f"{_SPLIT_ADVICE}"
            )
        case Obstacle.BOTH:
            return (
                f"{size}, and its margin of error from the seeds and the test set together is "
                f"{closest.margin:.4f}. More seeds would help, and {_SPLIT_ADVICE}"
            )
    return f"{size}. To measure the test set's noise, run the study again"


def _seeds_needed(leads: list[Lead]) -> int:
    """About how many seeds would make all these leads clear, rounded up to tens.

    A half-width falls as 1 / √seeds, so (half-width / lead)² times the seeds would bring it down
    to the lead. This is twice that, and at least twice the seeds there are.
    """
    ratio = max(lead.by_runs / lead.difference for lead in leads)
    factor = max(2 * ratio**2, 2)
    return 10 * math.ceil(factor * leads[0].seeds / 10)
