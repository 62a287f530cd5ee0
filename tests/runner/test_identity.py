"""After any one setting is changed, a used folder gives what a fresh one does."""

import dataclasses
import zlib

import numpy as np
import pandas as pd
import pytest

import fairgym
import reference
from fairgym.core.objective import Scoring
from fairgym.core.settings import declared
from fairgym.data import registry
from fairgym.data.narrow import NarrowTable
from fairgym.data.table.source import Table
from fairgym.data.world.source import World
from fairgym.envs.rules import Rules
from fairgym.study.schedule import Schedule
from samples import load_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = {"source": "t.csv", "outcome": "paid", "favourable": "yes", "sensitive": "sex"}
TABLE |= {"features": ["branch", "age"], "wide": False}
LOG = TABLE | {"outcome": "seen", "decision": "verdict", "accepted": "ok", "refused_odds": 0.3}
NAMES = ["branch", "age", "sex", "town", "paid", "state", "verdict", "seen", "n", "rate"]
SECTIONS = {Rules: "environment", Scoring: "scoring", Schedule: "schedule"}

# For each record: what a study starts from, and by setting the change; or, as a pair, a further
# start and the change. A new setting fails the first test until it is listed here.
CHANGES = {
    Rules: {
        "feedback": "full",
        "arrivals": "shuffle",
        "horizon": 31,
        "utility": [[1, 0], [0, 3]],
        "cost": 0.7,
        "group_visible": True,
        "history": 20,
        "history_rule": ({"history": 20}, "random"),
        "delay": 3,
        "bad_delay": ({"delay": 3}, 1.5),
        "label_noise": 0.2,
    },
    Scoring: {"p": 2, "weighted": False, "criterion": "demographic-parity"},
    Schedule: {"round_size": 7, "learn_until": 11, "episodes": 2},
    "compas": {"split_seed": 1, "truth": "holdout", "cohort": "two-year", "groups": "sex"},
    "german": {"split_seed": 1, "truth": "smoothed", "wide": False},
    "fico": {"groups": "all"},
    "lending": {
        "preset": "fico",
        "pool": [[5] * 7, [9, 8, 7, 6, 5, 4, 3]],
        "repayment": [0.5] * 7,
        "moves": [[0, -2], [0, 1]],
        "shares": [0.8, 0.2],
    },
    "synthetic": {
        "n_x": 5,
        "n_y": 3,
        "n_z": 3,
        "joint": reference.random_joint(0, (3, 2, 2)).tolist(),
        "models": 2,
        "problem_seed": 5,
    },
    Table: {
        "split_seed": 1,
        "truth": "smoothed",
        "wide": True,
        "outcome": "seen",
        "favourable": "no",
        "sensitive": "town",
        "features": ["branch"],
        "ignore": ["age"],
        "columns": ({"columns": NAMES}, [NAMES[1], NAMES[0], *NAMES[2:]]),
        "bins": 2,
        "edges": {"age": [30]},
        "caps": {"branch": 2},
        "categorical": ["branch"],
        "missing": "branch=3",
        "holdout": 0.3,
        "encoding": ({"sensitive": "town", "source": "t.txt", "encoding": "cp1252"}, "cp1251"),
        "decimal": ({"features": ["rate"], "edges": {"rate": [3]}, "decimal": "."}, ","),
        "sheet": ({"source": "t.xlsx", "sheet": "first"}, "second"),
        "unfavourable": ({"outcome": "state", "unfavourable": "late"}, ["late", "no"]),
        "count": "n",
        "sample_weight": "n",
        "combine": "branch=1,2",
        "decision": (LOG, "seen"),
        "accepted": (LOG, ["ok", "maybe"]),
        "refused_odds": (LOG, 0.05),
        "fill_seed": (LOG, 7),
        "refused_outcomes": (LOG, "unknown"),
        "refused_data": ({"refused_data": "few.csv", "refused_odds": 0.3}, "fewer.csv"),
        "blank_decisions": (LOG | {"missing": "verdict=maybe"}, "refused"),
    },
}
CHANGES_NOTHING = {"unfavourable"}  # It only lets a table be read.


def write_tables(folder, rng, rows=240):
    table = pd.DataFrame({"branch": rng.integers(1, 4, rows), "age": rng.integers(20, 70, rows)})
    table["sex"] = rng.choice(["F", "M"], rows)
    table["town"] = rng.choice(["Malmö", "Århus"], rows)
    is_good = rng.random(rows) < np.where(table["branch"] == 2, 0.15, 0.85)
    table["paid"] = np.where(is_good, "yes", "no")
    table["state"] = table["paid"].mask(rng.random(rows) < 0.1, "late")
    table["verdict"] = rng.choice(["ok", "maybe", "out"], rows, p=[0.6, 0.1, 0.3])
    table["seen"] = table["paid"].where(table["verdict"] != "out")
    table["n"] = rng.integers(1, 3, rows)
    table["rate"] = rng.choice(["1.250", "2.500", "4.750"], rows)
    table.to_csv(folder / "t.csv", index=False)
    table.head(99).to_csv(folder / "few.csv", index=False)
    table.head(50).to_csv(folder / "fewer.csv", index=False)
    table.to_csv(folder / "t.txt", index=False, encoding="cp1252")
    with pd.ExcelWriter(folder / "t.xlsx") as book:
        table.to_excel(book, sheet_name="first", index=False)
        table[::-1].to_excel(book, sheet_name="second", index=False)


def test_every_declared_setting_is_listed():
    records = {registry.BUILT_IN.get(record, record): names for record, names in CHANGES.items()}
    records[registry.BUILT_IN["adult"]] = CHANGES["german"]  # They share their settings and loader.
    records[World] = {}  # Its options are its class's own: see tests/runner/test_worlds.py.
    for record in (*SECTIONS, *registry.SOURCES):
        assert set(records[record]) == set(declared(record))


def everything(study, folder):
    results = fairgym.run_study(study, folder, part="1/1", jobs=1, progress=False)
    tables = results.runs.drop(columns="file"), results.groups, fairgym.load_results(results)
    return [table.to_csv() for table in tables]


@pytest.mark.parametrize(
    ("record", "name"),
    [
        pytest.param(record, name, id=f"{getattr(record, '__name__', record)}-{name}")
        for record, changes in CHANGES.items()
        for name in changes
    ],
)
def test_a_used_folder_gives_what_a_fresh_one_does(here, record, name):
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    change = CHANGES[record][name]
    start, value = change if isinstance(change, tuple) else ({}, change)
    is_table = not isinstance(record, str)
    if is_table:
        write_tables(here, rng)
    study = {
        "lam": float(rng.choice([0.1, 0.25])),
        "seeds": [int(rng.integers(100))],
        "agents": ["logistic(replan_every=2)"],  # It reads `quantities`, which `categorical` sets.
        "data": dict(TABLE) if is_table else {"source": record},
        "environment": {"horizon": 30},
    }
    section = study.setdefault(SECTIONS.get(record, "data"), {})
    section.update(start)
    before = everything(study, "used")

    section[name] = value
    if name == "decision":
        del section["accepted"]
    fresh = everything(study, "fresh")
    assert everything(study, "used") == fresh
    assert fresh != before or name in CHANGES_NOTHING


def test_a_datasets_new_field_counts_without_being_listed(here):
    @dataclasses.dataclass(frozen=True, eq=False)
    class Weighted(NarrowTable):
        weight: float = 1.0

    write_tables(here, np.random.default_rng(0))
    rows = load_table("t.csv", **{name: TABLE[name] for name in TABLE if name != "source"})
    given = {field.name: getattr(rows, field.name) for field in dataclasses.fields(rows)}
    assert Weighted(**given).digest() == Weighted(**given).digest()
    assert Weighted(**given).digest() != Weighted(**given, weight=2.0).digest()
