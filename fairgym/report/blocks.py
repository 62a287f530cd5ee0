"""For each setting and λ: its rows of the summary, and what is said under them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from fairgym.core.checks import listing
from fairgym.envs.metric_table import GAPS, LARGEST_GAP, PRINTED, SCORES
from fairgym.report import explain, verdicts
from fairgym.report.effects import Effects, usual_effects, who_gains
from fairgym.report.estimates import estimate
from fairgym.report.group_gaps import GroupGaps, GroupSizes, group_gaps, group_sizes
from fairgym.report.wording import Statement
from fairgym.store.leads import Lead, Verdict, verdict
from fairgym.store.results import Results

COLUMNS = tuple(name for name in PRINTED if name != LARGEST_GAP)  # The page has the gaps apart.
FINAL_COLUMNS = tuple(f"final_{name}" for name in COLUMNS if name in SCORES)
GAP_COLUMNS = (*GAPS, *(f"final_{name}" for name in GAPS))


class Block(NamedTuple):
    """One setting at one λ: its summary rows, the best first, and what they show in words."""

    setting: str
    lam: float
    rows: list[dict[Any, Any]]
    best: str | None
    leads: dict[str, str]  # by rival: how far it is behind the best
    metric: str  # that agents are ranked by
    own_metrics: list[str]
    who_did_best: Statement
    effects: Effects | None  # of exploring. A log's first setting has all its odds'.
    who_gains: list[Statement]  # On a log, that is said with the answers across its odds.
    caveats: list[Statement]  # that change the answer
    gaps: GroupGaps

    @property
    def statements(self) -> list[Statement]:
        return [self.who_did_best, *self.who_gains, *self.caveats]

    @property
    def seeds(self) -> int | None:
        """How many each agent has finished; None if that differs between them."""
        counts = {int(row["seeds"]) for row in self.rows}
        return counts.pop() if len(counts) == 1 else None

    @property
    def columns(self) -> list[str]:
        return [name for name in (*PRINTED, *self.own_metrics) if name in self.rows[0]]


def blocks(results: Results) -> Iterator[Block]:
    keys = ["setting", "lam"]
    summaries = dict(iter(results.summary.groupby(keys)))
    missing = dict(iter(results.missing.groupby(keys)))
    sizes = {setting: group_sizes(results, setting) for setting in results.details.settings}
    for (setting, lam), runs in results.runs.groupby(keys, sort=False):
        yield _block(
            results,
            setting,
            float(lam),
            runs=runs,
            summary=summaries[setting, lam],
            missing=missing.get((setting, lam)),
            sizes=sizes[setting],
        )


def _block(
    results: Results,
    setting: str,
    lam: float,
    *,
    runs: pd.DataFrame,
    summary: pd.DataFrame,
    missing: pd.DataFrame | None,
    sizes: GroupSizes,
) -> Block:
    planned_seeds = results.details.seeds
    details = results.details.settings[setting]
    metric = details.ranked_by
    holdouts = results.details.holdouts[setting]
    ranking = verdict(runs, results.details.oracles, holdouts.resamples(lam), details.scale, metric)

    text, reasons = verdicts.who_did_best(ranking, planned_seeds, metric, holdouts)
    if missing is not None:
        text += f" {_seeds_finished(missing, planned_seeds)}"
    if ranking is not None:
        has_all_seeds = ranking.seeds == planned_seeds
        reasons = [*reasons, *explain.constant_rule_leads(ranking, details, lam, has_all_seeds)]
    gaps = group_gaps(results, setting, lam, sizes)
    caveats = explain.caveats(results, setting, lam)
    if not details.log:  # Its gaps come as ranges, with their own word on small groups.
        caveats += gaps.caveats()
    effects = usual_effects(results.details, setting, lam)
    leads = ranking.leads if ranking else []
    return Block(
        setting=setting,
        lam=lam,
        rows=_ranked_rows(summary, metric, ranking, planned_seeds),
        best=ranking.best if ranking else None,
        leads={lead.agent: _lead_text(lead) for lead in leads},
        metric=metric,
        own_metrics=results.details.metrics,
        who_did_best=Statement(text, reasons),
        effects=effects,
        who_gains=who_gains(effects) if effects and not details.log else [],
        caveats=caveats,
        gaps=gaps,
    )


def _ranked_rows(
    summary: pd.DataFrame, metric: str, ranking: Verdict | None, planned_seeds: int
) -> list[dict[Any, Any]]:
    is_lower_better = metric == "regret"
    rows = summary.sort_values(metric, ascending=is_lower_better, kind="stable").to_dict("records")
    if ranking and ranking.seeds < planned_seeds:
        # The rows' means are over different seeds, so go by the seeds that all finished.
        rivals = [ranking.best, *(lead.agent for lead in ranking.leads)]
        ranks = {agent: rank for rank, agent in enumerate(rivals)}
        rows.sort(key=lambda row: ranks.get(row["agent"], -1))  # Oracles come first.
    return rows


def _seeds_finished(missing: pd.DataFrame, planned_seeds: int) -> str:
    lacking = missing["agent"].value_counts()
    counts = [f"{agent} has finished {planned_seeds - count}" for agent, count in lacking.items()]
    return f"Partial results: of {planned_seeds} seeds, {listing(counts, 6)}."


def _lead_text(lead: Lead) -> str:
    text = estimate(*lead.estimate)
    return text if lead.is_clear else f"{text}, not clear"
