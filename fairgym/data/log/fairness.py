"""In sentences: whether a log's own decisions treated groups alike."""

from collections.abc import Sequence

import numpy as np

from fairgym.core.checks import listing
from fairgym.data.log.gaps import GroupLead, GroupRates, OddsRange, Span
from fairgym.data.log_rates import GroupSums, ImpliedOdds

RATE_NAMES = {1: "true-positive rate", 0: "false-positive rate"}  # by outcome
MOST_NAMED = 4  # groups
FEWEST_KNOWN = 10  # outcomes of a group's refused, for their odds to be worth saying
NO_GAP = 5e-4  # A smaller one would be printed as 0.000.
_OUTCOMES = {1: "good", 0: "bad"}


def fairness_sentences(
    sums: GroupSums, implied: Sequence[ImpliedOdds], odds: OddsRange
) -> list[str]:
    """A short paragraph for each rate, the one that needs no assumption first."""
    paragraphs = [_acceptance(GroupRates(sums, None, odds))]
    for y, name in RATE_NAMES.items():
        finding = _gap(GroupRates(sums, y, odds), has_holes=bool(sums.rows[:, 0].any()))
        paragraphs.append(f"{name.capitalize()} (acceptance if {_OUTCOMES[y]}): {finding}")
    if implied:
        paragraphs.append(_implied(implied, odds))
    return paragraphs


def span_text(span: Span, digits: int = 3) -> str:
    """As in "-0.111 to 0.119"; one number if both ends read alike."""
    if np.isnan(span.least):
        return "n/a"
    # Adding 0.0 turns −0.0 into 0.0.
    ends = [f"{round(end, digits) + 0.0:.{digits}f}" for end in span]
    return " to ".join(dict.fromkeys(ends))


def odds_text(odds: float) -> str:
    return f"{float(f'{odds:.2g}'):,g}"


def where_it_vanishes(rates: GroupRates, lead: GroupLead) -> str | None:
    """As in "odds of 0.3 for A and 0.5 for B"; None if no odds would close the gap."""
    vanishing = rates.vanishing_odds(lead.group, lead.other)
    if vanishing is None:
        return None
    first, second = map(odds_text, vanishing)
    names = rates.groups
    return f"odds of {first} for {names[lead.group]} and {second} for {names[lead.other]}"


def _who_is_ahead(rates: GroupRates, lead: GroupLead) -> str:
    text = f"{rates.groups[lead.group]} is ahead of {rates.groups[lead.other]}"
    if lead.clear_pairs > 1:
        text += f" (the clearest of {lead.clear_pairs:,} such pairs)"
    return text


def _acceptance(rates: GroupRates) -> str:
    order = np.argsort(-rates.low, kind="stable")
    shares = [f"{rates.low[z]:.1%} of {rates.groups[z]}" for z in order]
    accepted = f"from {shares[-1]} to {shares[0]}"
    if len(shares) <= MOST_NAMED:
        accepted = f"{listing(shares[:-1])} and {shares[-1]}"
    lead = rates.lead()
    finding = "No group is ahead by more than chance"
    if lead is not None and lead.is_clear:
        finding = f"So {_who_is_ahead(rates, lead)}"
    return f"Acceptance, which needs no assumption: the log accepted {accepted}. {finding}."


def _gap(rates: GroupRates, has_holes: bool) -> str:
    lead = rates.lead()
    if lead is None:
        return "it cannot be measured, since fewer than two groups have anyone with that outcome."
    difference = f"{rates.groups[lead.group]} minus {rates.groups[lead.other]}"
    if len(rates.groups) > 2 and not lead.is_clear:
        difference = f"Of the two largest groups, {difference}"
    size = f"{difference} is {span_text(lead.over_odds)}"
    chance = f"Chance alone could make a gap of {lead.margin:.3f}."
    if not has_holes:
        if lead.is_clear:
            return f"{_who_is_ahead(rates, lead)}. {size}, and every outcome is known."
        return f"no group is clearly ahead. {size}, and every outcome is known. {chance}"

    sentences = ["the log cannot tell which group is ahead."]
    if lead.is_clear:
        is_unconditional = lead.bounds.least > lead.margin
        condition = "whatever the missing outcomes are" if is_unconditional else "at all these odds"
        sentences = [f"{_who_is_ahead(rates, lead)}, {condition}."]
    sentences.append(f"{size} over the odds, and {span_text(lead.bounds)} with no assumption.")
    if not lead.is_clear and lead.over_odds.least * lead.over_odds.most > 0:
        sentences.append(chance)
    vanishing = where_it_vanishes(rates, lead)
    if vanishing is not None:
        sentences.append(f"The gap would vanish at {vanishing}.")
    elif np.abs(lead.over_odds).max() >= NO_GAP:
        sentences.append("No odds would make the gap vanish.")
    return " ".join(sentences)


def _implied(implied: Sequence[ImpliedOdds], odds: OddsRange) -> str:
    known = f"{sum(estimate.people for estimate in implied):,} of the refused have a known outcome"
    enough = [estimate for estimate in implied if estimate.people >= FEWEST_KNOWN]
    if not enough:
        return f"{known}: too few in any group to say what odds they imply."
    phrases = [
        f"{odds_text(estimate.odds)} for {estimate.group} "
        f"({odds_text(estimate.low)} to {odds_text(estimate.high)})"
        for estimate in enough
    ]
    text = (
        f"{known}. If they were picked at random, they imply odds of {listing(phrases, 12)}, with "
        "95% intervals."
    )
    if len(enough) < len(implied):
        text += " Other groups have too few."
    if any(estimate.high < odds.low or estimate.low > odds.high for estimate in enough):
        text += " Some lie outside the odds that are tried: widen --refused-odds."
    return text


def heading(sums: GroupSums, odds: OddsRange) -> str:
    """What the sentences are about."""
    rows = f"On all {sums.rows.sum():,.0f} rows"
    if not sums.rows[:, 0].any():
        return rows
    return f"{rows}, with each group's refused_odds anywhere from {odds.low:g} to {odds.high:g}"
