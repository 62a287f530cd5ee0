"""Set the explorer against its rivals, for docs/findings/leaderboard.md.

    python experiments/contest.py [NAME ...]

suite-rivals   run the rivals on the shipped suite, and store each run's regret
unseen-rivals  the same on tables that no tuning has used
suite          run the explorer on the suite, and judge it against the stored rivals
unseen         the same on those tables

The rivals take most of the time, so after a change to the explorer alone, run the last two.
"""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import fairgym
import pages
from fairgym.study.spec import find_study
from measuring import PER_CENT, Settings, Studies, main, named, with_interval
from pages import Figures
from public_tables import COMMON_TABLES, RARE_TABLES, is_wide_table, real_rows
from standings import EXPLORER, TUNED, picture, standings

RIVALS = {  # by board
    "suite": [*TUNED, "bayes", "marginal", "thompson", "reject-all"],
    "unseen": ["logistic marginal", "greedy", "reject-all"],
}
RUN_KEYS = ["setting", "lam", "seed", "agent"]
METRICS = ["regret", "final_regret", "interval_held"]
PROBLEMS = {  # by how a setting's name begins
    "compas": "COMPAS",
    "adult": "Adult",
    "german": "German credit",
    "fico": "FICO",
    "synthetic": "Synthetic",
}


def shipped_suite() -> Settings:
    path = find_study(Path("suite"))
    study = tomllib.loads(path.read_text(encoding="utf-8"))
    for data in study["data"]:
        if data["source"].endswith(".csv"):  # It is named from the study file's folder.
            data["source"] = (path.parent / data["source"]).resolve()
    return study


def unseen_study(studies: Studies) -> Settings:
    return shipped_suite() | {"data": real_rows(COMMON_TABLES | RARE_TABLES, studies.out)}


def measured(studies: Studies, study: Settings, labels: list[str], board: str) -> pd.DataFrame:
    """METRICS by RUN_KEYS, of accept-all and the study's agents with these labels."""
    by_label = {
        agent if isinstance(agent, str) else agent["label"]: agent for agent in study["agents"]
    }
    agents = [by_label[label] for label in labels]
    runs = studies.run(study | {"agents": agents}, board).runs
    runs = runs[runs["agent"].isin([*labels, "accept-all"])]
    return runs.set_index(RUN_KEYS).filter(METRICS).round(6)


def _rivals_file(board: str) -> Path:
    return pages.store_folder() / f"contest.{board}-rivals.csv"


def store_rivals(studies: Studies, study: Settings, board: str) -> Figures:
    rivals = measured(studies, study, RIVALS[board], board)
    rivals.to_csv(_rivals_file(board), lineterminator="\n")
    return {}


def suite_rivals(studies: Studies) -> Figures:
    return store_rivals(studies, shipped_suite(), "suite")


def unseen_rivals(studies: Studies) -> Figures:
    return store_rivals(studies, unseen_study(studies), "unseen")


def beside_rivals(studies: Studies, study: Settings, board: str) -> pd.DataFrame:
    """The explorer's runs and the stored rivals', with a column for each metric and agent."""
    remedy = f"run contest.{board}-rivals first"
    if not _rivals_file(board).exists():
        raise fairgym.InputError(f"no rivals are stored: {remedy}")
    stored = pd.read_csv(_rivals_file(board), index_col=RUN_KEYS)
    fresh = measured(studies, study, [EXPLORER], board)
    # Accept-all ran both times. Its regret changes with the data, the scores and the oracle.
    then, now = (runs["regret"].xs("accept-all", level="agent") for runs in (stored, fresh))
    if not then.index.equals(now.index) or not np.allclose(then, now, rtol=0, atol=2e-6):
        raise fairgym.InputError(f"the stored rivals met other problems or oracles: {remedy}")
    runs = pd.concat([stored, fresh.drop("accept-all", level="agent")]).reset_index()
    return runs.pivot(index=RUN_KEYS[:3], columns="agent").reindex(now.index)


def _problems(runs: pd.DataFrame) -> pd.Index:
    """Each row's setting, without its start."""
    return runs.index.get_level_values("setting").str.split(",").str[0]


def _by_width(regret: pd.DataFrame, is_wide: NDArray[np.bool_]) -> dict[str, pd.DataFrame]:
    return {"Narrow": regret[~is_wide], "Wide": regret[is_wide]}


def _honest_beliefs(held: pd.DataFrame) -> pd.DataFrame:
    """From a cold start on the simulated problems, how often credible intervals hold the truth."""
    rows = []
    for source, problem in PROBLEMS.items():
        row = {"Problem": problem}
        for agent in (EXPLORER, "thompson"):
            by_lam = held[agent].xs(f"{source}, history=0", level="setting").groupby("lam")
            for lam, shares in by_lam:
                row[f"`{agent}`, λ={lam:g}"] = with_interval(
                    100 * shares, digits=0, possible=PER_CENT
                )
        rows.append(row)
    return pd.DataFrame(rows)


def suite(studies: Studies) -> Figures:
    runs = beside_rivals(studies, shipped_suite(), "suite")
    regret = runs["regret"]
    problems = _problems(runs)
    kinds = {
        "Simulated": regret[problems.isin(PROBLEMS)],
        "Real rows": regret[problems.str.endswith(" rows")],
        "The log": regret[problems == "log"],
    }
    by_problem = _by_width(regret, problems.str.startswith(("adult", "german")))
    for source, name in PROBLEMS.items():
        by_problem[name] = regret[problems.str.startswith(source)]
    by_problem["All but German credit"] = regret[~problems.str.startswith("german")]
    return {
        **standings(regret, runs["final_regret"], kinds, by_problem),
        "leaderboard": picture(regret),
        "beliefs": _honest_beliefs(runs["interval_held"]),
    }


def unseen(studies: Studies) -> Figures:
    study = unseen_study(studies)
    runs = beside_rivals(studies, study, "unseen")
    regret = runs["regret"]
    tables = _problems(runs)
    kinds = {
        "Mostly favourable": regret[tables.isin(COMMON_TABLES)],
        "Mostly unfavourable": regret[tables.isin(RARE_TABLES)],
    }
    wide_tables = [data["label"] for data in study["data"] if is_wide_table(data)]
    by_table = _by_width(regret, tables.isin(wide_tables))
    for table in tables.unique():
        by_table[f"`{table}`"] = regret[tables == table]
    return standings(regret, runs["final_regret"], kinds, by_table)


FINDINGS = named("contest", suite_rivals, unseen_rivals, suite, unseen)

if __name__ == "__main__":
    main(__doc__, FINDINGS)
