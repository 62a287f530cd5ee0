"""The notes beside a study's tables: what the truth is, warnings, and how to read the numbers."""

from typing import NamedTuple

from fairgym.data.holdout import TRUTHS
from fairgym.envs.metric_table import CRITERION_GAPS, GAPS, LARGEST_GAP
from fairgym.store.results import Results
from fairgym.store.statistics import missable

_SEEDS_TO_PUBLISH = 20


class Note(NamedTuple):
    where: str  # the settings that it is about, unless that is all of them
    text: str


def truth_text(results: Results, setting: str) -> str:
    """What one setting's policies are scored on."""
    stored = results.details.notes.get(setting)
    holdouts = results.details.holdouts[setting]
    sentences = list(stored.truth) if stored else []
    if not holdouts.is_stated and holdouts.truth in TRUTHS:
        sentences.append(
            "These runs are from before the `truth` setting, and were scored as their release did: "
            f'as with truth="{holdouts.truth}".'
        )
    return " ".join(sentences)


def truth_notes(results: Results) -> list[Note]:
    settings = results.details.settings
    return _without_repeats({setting: [truth_text(results, setting)] for setting in settings})


def warning_notes(results: Results) -> list[Note]:
    stored = results.details.notes
    of_data = _without_repeats({setting: notes.warnings for setting, notes in stored.items()})
    return of_data + [Note(where="", text=remark) for remark in results.details.remarks]


def _without_repeats(texts_by_setting: dict[str, list[str]]) -> list[Note]:
    """One note for each text, however many settings share it."""
    settings_by_text: dict[str, list[str]] = {}
    for setting, texts in texts_by_setting.items():
        for text in texts:
            if text:
                settings_by_text.setdefault(text, []).append(setting)
    notes = []
    for text, settings in settings_by_text.items():
        is_about_all = len(settings) == len(texts_by_setting)
        where = "" if is_about_all else f"{'; '.join(settings)}: "
        notes.append(Note(where=where, text=text))
    return notes


def reading_guide(results: Results) -> list[str]:
    """How to read the tables."""
    guide = [
        "Figures are means over the run, ± a 95% interval over seeds. Lower regret and balance are "
        "better."
    ]
    if LARGEST_GAP in results.summary:
        guide.append(_about_the_largest_gap(results))
    if results.details.sweeps():
        guide.append(
            "The row called log is the log's own decisions, which may use more than the features. "
            "Odds are refused_odds. The filled share is the part of the last policy's acceptances "
            "whose outcomes were filled in. Its worst and best utility need no model. An "
            "agent swaps in those whom it accepts and the log refused, and swaps out the reverse. "
            "The balance and the gap at one value of the odds give all groups the same odds, so "
            "they cannot show that a rule is fair: go by the ranges over each group's own."
        )
    if results.details.by_value():
        guide.append(
            "Where decisions move the truth, each agent is scored on the people that its own run "
            "brings, and on none who stay away. Its regret is against the best policy for those "
            "people, and not against the oracle's row."
        )
    if results.details.seeds > 1:
        guide.append(_what_seeds_can_miss(results.details.seeds))
    return guide


def _about_the_largest_gap(results: Results) -> str:
    gaps = set[str]()
    for details in results.details.settings.values():
        gaps.update(CRITERION_GAPS[details.settings.scoring.criterion])
    rates = [gap.rate for name, gap in GAPS.items() if name in gaps]
    return f"The largest gap is between two groups, however small, in their {' or '.join(rates)}."


def _what_seeds_can_miss(seeds: int) -> str:
    share = f"{missable(seeds):.0%}"
    if share == "0%":
        share = "under 1%"
    text = f"{seeds:,} seeds can miss a fate, such as a lock-out, that {share} of runs meet."
    if seeds < _SEEDS_TO_PUBLISH:
        text += f" Use {_SEEDS_TO_PUBLISH} or more for figures to publish."
    return text
