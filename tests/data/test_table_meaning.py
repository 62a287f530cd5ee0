from importlib import resources

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import fairgym
from fairgym.data import compas
from samples import COLUMNS, load_table, loans


def load(table, **options):
    return load_table(table, **COLUMNS | {"wide": False} | options)


def people(rows):
    x, y, z = np.unravel_index(rows.cells, rows.shape)
    return rows.contexts.iloc[x].reset_index(drop=True).assign(y=y, group=np.array(rows.groups)[z])


def test_each_row_keeps_its_values():
    table = loans()
    found = people(load(table, edges={"income": [30_000, 50_000]}, caps={"age": 40}))
    assert list(found) == ["age", "income", "purpose", "y", "group"]
    labels = ["<30000", "[30000, 50000)", ">=50000"]
    bins = pd.cut(table["income"], [0, 30_000, 50_000, np.inf], right=False, labels=labels)
    assert found["income"].tolist() == bins.tolist()
    assert found["age"].tolist() == table["age"].clip(upper=40).tolist()
    assert found["purpose"].tolist() == table["purpose"].tolist()
    assert found["y"].tolist() == (table["repaid"] == "yes").tolist()
    assert found["group"].tolist() == (table["sex"] + " / " + table["race"]).tolist()


def test_quantiles_are_learned_from_the_arriving_rows_alone():
    table = loans(500)
    table.loc[400:, "income"] = 1e9
    bins = people(load(table, bins={"income": 5}))["income"]
    assert bins[:400].value_counts().tolist() == [80] * 5
    assert bins[400:].nunique() == 1


@pytest.mark.parametrize("common", [0, 999])
def test_a_column_that_is_mostly_one_number_still_splits(common):
    table = loans().assign(age=lambda t: t["age"].where(t.index % 10 == 0, common))
    assert people(load(table))["age"][:480].value_counts().tolist() == [432, 48]


def test_missing_values(tmp_path):
    table = loans(100).astype(str)
    table.loc[:3, "purpose"] = ["", "?", "NA", "None"]
    table.loc[:1, "income"] = ["n/a", "None"]
    table.loc[4, "sex"] = ""
    table.loc[98:, "repaid"] = ["", "?"]
    table.to_csv(tmp_path / "t.csv", index=False)
    loaded = load(tmp_path / "t.csv")
    found = people(loaded)
    assert found["purpose"][:4].tolist() == ["(missing)"] * 3 + ["None"]
    assert found["income"][:2].tolist() == ["(missing)"] * 2
    assert found["group"][4].startswith("(missing) / ")
    assert "98 kept; dropped: 2 with no repaid" in loaded.description()


def test_numeric_group_codes_are_not_binned():
    table = loans().assign(race=lambda t: t.index % 7, purpose=lambda t: t.index % 9)
    rows = load(table, sensitive="race", features="purpose", categorical="purpose")
    assert rows.shape == (9, 2, 7)


def test_a_raw_compas_file_gives_the_built_in_problem(tmp_path):
    """The shipped rows in the raw file's shape: uncapped, and with a repeated column."""
    with (resources.files("fairgym.data") / "compas.csv").open("rb") as file:
        raw = pd.read_csv(file)
    counts = [name for name in raw if name.endswith("_count")]
    raw[counts] += (raw[counts] == 2) * np.random.default_rng(0).integers(30, size=(len(raw), 4))
    pd.concat([raw, raw["priors_count"]], axis=1).to_csv(tmp_path / "raw.csv", index=False)
    table = load_table(
        tmp_path / "raw.csv",
        outcome="two_year_recid",
        favourable=0,
        sensitive=compas.SENSITIVE,
        features=compas.FEATURES,
        caps=dict.fromkeys(counts, 2),
        holdout=1214,
    )
    assert table.digest() == compas.Compas().load().digest()
    pd.testing.assert_frame_equal(table.contexts, compas.Compas().load().contexts)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda t: t.head(300), "contexts are too many"),
        (lambda t: t.assign(race=t["race"].where(t.index > 9, "C")), "Tiny groups"),
        (lambda t: t.sort_values("repaid"), "sorted by repaid"),
        (lambda t: t.sort_values("race"), "sorted by race"),
        (lambda t: t.assign(purpose=t["repaid"].str[0]), "purpose gives away the outcome"),
        (lambda t: t.assign(income=t["income"] + 1e6 * (t["repaid"] == "no")), "income gives away"),
        (lambda t: t.assign(age=t["age"].where(t["repaid"] == "no")), "age gives away"),
        (lambda t: t.assign(age=t.index + 1000), "age looks like an id"),
        (lambda t: t.assign(purpose=[f"c{i}" for i in t.index]), "purpose looks like an id"),
        (
            lambda t: t.assign(
                repaid=t["repaid"].replace({"no": "late"}).where(t.index > 9, "lost")
            ),
            "late, lost",
        ),
    ],
)
def test_warnings(change, warning):
    assert load(loans(2500)).warnings == ()
    assert any(warning in each for each in load(change(loans(2500))).warnings)


def test_the_environment_passes_warnings_on():
    with pytest.warns(UserWarning, match="too many"):
        gym.make("fairgym/Table-v0", data=loans(300), **COLUMNS, wide=False)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("nowhere.csv", {}, "nowhere.csv: the file does not exist"),
        (loans(), {"features": "incom"}, "Did you mean 'income'"),
        (loans(), {"favourable": "paid"}, "never occurs.*(yes, no|no, yes)"),
        (loans().assign(repaid="yes"), {}, "single outcome"),
        (loans().assign(sex="f", race="A"), {}, r"single group \(f / A\)"),
        (loans(0), {}, "empty"),
        (loans(), {"features": "age,sex"}, "sex cannot be a feature"),
        (loans(), {"features": "REPAID"}, "cannot be a feature"),
        (loans(), {"sensitive": None}, "needs --sensitive"),
        (loans(), {"holdout": 600}, "leaves none"),
        (loans(), {"edges": {"age": [40, 30]}}, "rising"),
        (loans(), {"caps": {"purpose": 2}}, "read as numbers"),
        (loans(), {"caps": {"age": 2}, "features": "income"}, "is no feature"),
        (loans(), {"bin": 3}, "Did you mean 'bins'"),
        (
            loans(2500).assign(sex=lambda t: t["income"].map("s{}".format)),
            {"categorical": "income"},
            "limit",
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_errors(table, options, message):
    with pytest.raises(fairgym.InputError, match=message):
        load(table, **options)
