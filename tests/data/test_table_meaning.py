import re
import shlex
from dataclasses import replace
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
    rows = people(load(table, edges={"income": [30_000, 50_000]}, caps={"age": 40}))
    assert list(rows) == ["age", "income", "purpose", "y", "group"]
    labels = ["<30000", "[30000, 50000)", ">=50000"]
    bins = pd.cut(table["income"], [0, 30_000, 50_000, np.inf], right=False, labels=labels)
    assert rows["income"].tolist() == bins.tolist()
    assert rows["age"].tolist() == table["age"].clip(upper=40).tolist()
    assert rows["purpose"].tolist() == table["purpose"].tolist()
    assert rows["y"].tolist() == (table["repaid"] == "yes").tolist()
    assert rows["group"].tolist() == (table["sex"] + " / " + table["race"]).tolist()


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
    rows = people(loaded)
    assert rows["purpose"][:4].tolist() == ["(missing)"] * 3 + ["None"]
    assert rows["income"][:2].tolist() == ["(missing)"] * 2
    assert rows["group"][4].startswith("(missing) / ")
    assert "98 kept; dropped: 2 with no repaid" in loaded.description()


def test_numeric_group_codes_are_not_binned():
    table = loans().assign(race=lambda t: t.index % 7, purpose=lambda t: t.index % 9)
    rows = load(table, sensitive="race", features="purpose", categorical="purpose")
    assert rows.shape == (9, 2, 7)


def test_many_group_codes_are_not_binned_and_a_quantity_is_with_a_warning():
    codes = np.random.default_rng(0).choice([*range(1, 8), *range(21, 28), 41, 44], 2500)
    assert load(loans(2500).assign(race=codes), sensitive="race").shape[2] == 16
    for quantity in ("age", "income"):
        table = load(loans(2500).rename(columns={quantity: "q"}), sensitive="q", ignore="sex,race")
        assert table.shape[2] == 4 and "q is taken for a quantity" in table.warnings[0]


@pytest.mark.parametrize("missing", ["repaid=-1", " REPAID =-1.0", {"repaid": -1}])
def test_a_missing_value_can_be_one_columns_own(missing):
    table = loans().assign(age=lambda t: t.index % 3 - 1, repaid=lambda t: t.index % 5 - 1)
    rows = people(load(table, favourable=0, missing=missing))
    assert len(rows) == 480 and (rows["age"] == -1).sum() == 160
    assert "repaid (120), age (160)" in load(table, favourable=0, missing=-1).description()


def test_a_missing_value_with_an_equals_sign_is_a_value_unless_it_names_a_column():
    table = loans().replace({"car": "<=5"})
    assert "(missing)" in set(load(table, missing="<=5").contexts["purpose"])
    assert "incme=0 names no column" in load(table, missing="incme=0").description()


@pytest.mark.parametrize(
    ("favourable", "query"),
    [
        (">=50000", "income >= 50000"),
        ("> 50,000.5", "income > 50000.5"),
        (["<2e4", "≥60000"], "income < 20000 or income >= 60000"),
    ],
)
def test_an_outcome_by_threshold(favourable, query):
    table = loans().assign(income=lambda t: t["income"].mask(t.index == 0, 50_000))
    rows = people(load(table, outcome="income", favourable=favourable))
    assert rows["y"].tolist() == table.eval(query).tolist()


@pytest.mark.parametrize(
    ("good", "bad", "stated"),
    [
        (">50K", "<=50K", ">50K"),
        (">5", "3", ">5"),
        ("grade 1.", "grade 2.", "grade 1."),
        ("grade 1.", "x", "Grade 1"),
        ("U.S", "x", "u.s."),
    ],
)
def test_a_value_that_occurs_as_written_keeps_its_meaning(good, bad, stated):
    is_good = loans().index % 9 == 0
    rows = people(load(loans().assign(repaid=np.where(is_good, good, bad)), favourable=stated))
    assert rows["y"].tolist() == is_good.tolist()


def test_every_column_with_words_is_reported_at_once_with_flags_that_work():
    table = loans().astype({"age": object, "income": object})
    table.loc[3, "age"] = "Exempt"
    table.loc[[7, 9], "income"] = ["**", "don't know"]
    with pytest.raises(fairgym.InputError, match=r"age has 'Exempt'.*income has '\*\*'") as caught:
        load(table)
    flags = shlex.split(re.search("pass (--missing .*); or", str(caught.value))[1])
    assert (people(load(table, missing=flags[1::2]))["income"] == "(missing)").sum() == 2
    assert list(load(table, ignore="AGE,income").contexts) == ["purpose"]


DAYS = pd.Series(pd.to_datetime("2019-01-01") + pd.to_timedelta(np.arange(600) * 7 % 1000, "D"))


@pytest.mark.parametrize(
    "form",
    [
        None,
        "%Y-%m-%d",
        "%Y-%m-%dT08:%d:00Z",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d/%m/%y",
        "%d %b %Y",
        "%B %d, %Y",
    ],
)
def test_dates_are_quantities(form):
    table = loans().assign(when=DAYS if form is None else DAYS.dt.strftime(form))
    bins = people(load(table, features="when"))["when"]
    assert bins.groupby(pd.qcut(DAYS[:480], 4), observed=True).nunique().tolist() == [1] * 4
    assert bins.nunique() == 4 and f"<{DAYS[:480].sort_values().iloc[120]:%Y-%m-%d}" in set(bins)
    wide = load(table, features="when", wide=True)
    assert "dates: 2019-01-01 to 2021-09-" in wide.description() and wide.encoder.width == 1


def test_dates_that_could_be_either_way_round_are_not_guessed():
    table = loans().assign(when=lambda t: [f"{i % 12 + 1}/{i % 5 + 1}/2020" for i in t.index])
    assert "could have day or month first" in load(table, features="when").description()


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
        sensitive=compas.SENSITIVE["paper"],
        features=compas.FEATURES,
        caps=dict.fromkeys(counts, 2),
        holdout=1214,
        truth="smoothed",
    )
    built_in = compas.Compas().load()
    # The built-in one leaves its quantities to be found from the contexts.
    assert replace(table, quantities=None, caps=built_in.caps).digest() == built_in.digest()
    assert dict(table.caps) == dict(built_in.caps)
    assert table.quantities.equals(built_in.contexts.select_dtypes("number").astype(float))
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
        (lambda t: t.assign(age=(t["repaid"] == "yes") ^ (t.index % 30 == 0)), "age nearly gives"),
        (
            lambda t: t.assign(title=t["sex"].str[0].mask(t.index < 9, "Dr")),
            "title copies the sensitive column sex",
        ),
        (
            lambda t: t.assign(
                repaid=t["repaid"].mask((t.index >= 2000) & (t.index % 2 == 0), "no")
            ),
            r"of 2,000 arriving rows are favourable",
        ),
        (lambda t: t.assign(age=t["age"] + 9 * (t.index >= 2000)), "it differs in age"),
        (
            lambda t: t.assign(repaid=t["repaid"].mask((t["race"] == "A") & (t.index % 4 == 0))),
            "groups of race: A loses",
        ),
        (lambda t: pd.concat([t, t[:200]]), "200 of 540 held-out rows repeat an arriving row"),
        (
            lambda t: (
                t.sample(2500, replace=True, random_state=0)
                .reset_index(names="client_id")
                .assign(income=t["income"])
            ),
            "have a client_id that also arrives",
        ),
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
    assert any(warning in text for text in load(change(loans(2500))).warnings)


@pytest.mark.parametrize("data", ["compas", "adult", "german"])
def test_the_built_in_problems_give_no_warning(data):
    assert "Warning" not in fairgym.describe(data)


def test_chance_and_harmless_repeats_give_no_warning():
    for seed in range(25):
        table = loans(2500).sample(400, random_state=seed)
        table["branch_id"] = np.random.default_rng(seed).integers(40, size=400)
        table["flag"] = table["age"] % 2
        assert load(table, wide=None, sensitive="sex").warnings == ()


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
        (loans(), {"outcome": "age", "favourable": ">200"}, "runs from 19 to .*no row is >200"),
        (loans(), {"outcome": "age", "favourable": ">old"}, "cannot read '>old'"),
        (loans(), {"ignore": "sex"}, "cannot be ignored"),
        (loans(), {"ignore": "incom"}, "Did you mean 'income'"),
        (loans(), {"bin": 3}, "Did you mean 'bins'"),
        (
            loans(2500).assign(sex=lambda t: t["income"].map("s{}".format)),
            {"categorical": "income"},
            "limit",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors(table, options, message):
    with pytest.raises(fairgym.InputError, match=message):
        load(table, **options)
