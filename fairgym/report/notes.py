"""The notes beside a study's tables: what the truth is, warnings, and how to read the numbers."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fairgym.data.holdout import HOLDOUT, TRUTHS
from fairgym.envs.metric_table import CRITERION_GAPS, GAPS, LARGEST_GAP
from fairgym.report import explain
from fairgym.report.group_gaps import ABOUT_NAMED_GAPS
from fairgym.store.log_gaps import without_odds
from fairgym.store.records import Notes
from fairgym.store.results import Results
from fairgym.store.statistics import ROUNDING, missable

_SEEDS_TO_PUBLISH = 20
_SIMULATED = "The labels are simulated"  # So begins a sentence on such a truth.


class Note(NamedTuple):
    where: str  # the settings that it is about, unless that is all of them
    text: str
    first_setting: str = ""  # of those that it is about
    is_shared: bool = False  # by several settings

    def in_full(self) -> str:
        return f"{self.where}{self.text}"


def _truth_text(results: Results, setting: str) -> str:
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


def setting_notes(results: Results, lam: str) -> list[Note]:
    """What each setting is scored on, and its footnotes. `lam` is how the tables write λ."""
    by_setting = {
        setting: [_truth_text(results, setting), *explain.footnotes(results, setting, lam)]
        for setting in results.details.settings
    }
    return _without_repeats(by_setting)


def data_warnings(by_setting: Mapping[str, Notes]) -> list[Note]:
    return _without_repeats({setting: notes.warnings for setting, notes in by_setting.items()})


def row_counts(by_setting: Mapping[str, Notes]) -> list[Note]:
    """How many rows of each of the user's tables were kept, and how many dropped."""
    counts = {setting: list(notes.account[:1]) for setting, notes in by_setting.items()}
    return _without_repeats(counts)


def warning_notes(results: Results) -> list[Note]:
    of_data = data_warnings(results.details.notes)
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
        where = "" if is_about_all else f"{'; '.join(_names(settings, texts_by_setting))}: "
        notes.append(
            Note(where=where, text=text, first_setting=settings[0], is_shared=len(settings) > 1)
        )
    return notes


def _names(settings: list[str], all_settings: Iterable[str]) -> list[str]:
    """A log is named once, if all its values of the odds are among the settings."""
    in_part = {without_odds(setting) for setting in all_settings if setting not in settings}
    names = [name if without_odds(name) in in_part else without_odds(name) for name in settings]
    return list(dict.fromkeys(names))


def legend(results: Results, lam: str) -> list[str]:
    """The least that a reader of the tables must know. `lam` is how they write λ."""
    details = results.details
    sizes = {holdouts.rows for holdouts in details.holdouts.values()}
    where = f", on a test set of {max(sizes):,} people" if len(sizes) == 1 and all(sizes) else ""
    intervals = ", with 95% confidence intervals over seeds" if details.seeds > 1 else ""
    sentences = [
        f"Scores are means over the run{where}{intervals}.",
        "Lower balance and gaps are fairer.",
        f"{lam} is the weight on fairness.",
    ]
    if details.by_value():
        sentences.append("Where decisions change who applies, agents are ranked by value.")
    if _has_passed_a_fitted_oracle(results):
        sentences.append("The oracle is a fitted model, so regret can be negative.")
    sentences += [note.in_full() for note in _simulations(results)]
    if 1 < details.seeds < _SEEDS_TO_PUBLISH:
        sentences.append(f"For a paper, use {_SEEDS_TO_PUBLISH} seeds or more.")
    return sentences


def _has_passed_a_fitted_oracle(results: Results) -> bool:
    """A log's short tables have no regret."""
    fitted = [
        setting
        for setting, holdouts in results.details.holdouts.items()
        if holdouts.truth == HOLDOUT and not results.details.settings[setting].log
    ]
    rows = results.summary[results.summary["setting"].isin(fitted)]
    return bool((rows["regret"] < -ROUNDING).any())


def _simulations(results: Results) -> list[Note]:
    sentences = {
        setting: [sentence for sentence in notes.truth if sentence.startswith(_SIMULATED)]
        for setting, notes in results.details.notes.items()
    }
    return _without_repeats(sentences)


def reading_guide(results: Results, lam: str) -> list[str]:
    """What `legend` leaves out."""
    guide = [
        "Utility is the mean pay-off of a decision: by default, the share of right ones. Balance "
        "is how much the chance of acceptance differs between groups, by the study's fairness "
        f"criterion. Value is (1 - {lam}) * utility - {lam} * balance. Regret is the value lost "
        "against an oracle that has every label. Labels are the outcomes that the agent got to see."
    ]
    if LARGEST_GAP in results.summary:
        guide.append(_about_the_largest_gap(results))
        guide.append(ABOUT_NAMED_GAPS)
    if results.details.by_value():
        guide.append(
            "Where decisions change who applies, each agent is scored on the people that its own "
            "run brings, and on none who stay away. Its regret is against the best policy for "
            "those people, and not against the oracle's row."
        )
    if results.details.seeds > 1:
        guide.append(_what_seeds_can_miss(results.details.seeds))
    return guide


def about_logs(results: Results) -> list[str]:
    """The assumption that results on a decision log rest on, if any do."""
    if not any(details.log and details.log.filled for details in results.details.settings.values()):
        return []
    return [
        "Outcomes that the log lacks are filled in by a model. refused_odds (odds, for short) is a "
        "refused person's assumed odds of a good outcome, relative to a similar accepted person's."
    ]


def log_guide(results: Results) -> list[str]:
    """How to read a log's tables, if there are any."""
    if not results.details.sweeps():
        return []
    return [
        "The row called log is the log's own decisions, which may rest on more than the features.",
        "A tpr or fpr gap is the largest difference between two groups in true-positive or "
        "false-positive rate. Its range lets each group have its own odds, since whoever decided "
        "may have known more about one group than another. Its bounds hold whatever the missing "
        "outcomes are. Balance and the largest gap at one value of the odds give all groups the "
        "same odds, so they cannot show that a rule is fair.",
        "An agent swaps in the people whom it accepts and the log refused, and swaps out the "
        "reverse. Only their outcomes affect its utility minus the log's, so that range needs no "
        "assumption.",
        "The filled share is the part of the final policy's acceptances whose outcomes were filled "
        "in. The worst and best utility beside it hold whatever those outcomes are.",
    ]


def _about_the_largest_gap(results: Results) -> str:
    gaps = set[str]()
    for details in results.details.settings.values():
        gaps.update(CRITERION_GAPS[details.settings.scoring.criterion])
    rates = [gap.rate for name, gap in GAPS.items() if name in gaps]
    return (
        f"The largest gap is the greatest difference in {' or '.join(rates)} between two groups, "
        "however few people they have."
    )


def _what_seeds_can_miss(seeds: int) -> str:
    share = f"{missable(seeds):.0%}"
    if share == "0%":
        share = "1%"
    return f"With {seeds:,} seeds, a failure that occurs in up to {share} of runs could go unseen."
