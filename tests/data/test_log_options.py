"""Logs as they come: in two files, with placeholders, with blank decisions, or not yet due."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import fairgym
from samples import LOG, LOG_COLUMNS, load_table

TABLE = pd.read_csv(LOG).head(1000)
ACCEPTED = (TABLE["decision"] == "approved").to_numpy()
ACCEPTS = TABLE[ACCEPTED].drop(columns="decision")
REJECTS = TABLE[~ACCEPTED].drop(columns=["decision", "repaid"])
COLUMNS = {"outcome": "repaid", "favourable": "yes", "sensitive": "sex"}


def load(table=TABLE, **options):
    return load_table(table, **LOG_COLUMNS | options)


def told(log):
    return " ".join(log.warnings)


def content(log):
    """Each person's features, group, decision and outcome, in order."""
    return log.log.filling.values.astype(str).assign(y=log.log.y, accepted=log.log.accepted)


AS_ONE = content(load(TABLE.sort_values("decision", kind="stable"), split_seed=0))


@pytest.mark.parametrize("placeholder", ["no", "yes", "-", "not funded", 0])
def test_unknown_outcomes_of_the_refused_are_blanks_whatever_they_say(placeholder):
    table = TABLE.assign(repaid=TABLE["repaid"].astype(object).where(ACCEPTED, placeholder))
    try:
        message = told(load(table))
    except fairgym.InputError as error:
        message = str(error)
    assert "--refused-outcomes unknown" in message
    log = load(table, refused_outcomes="unknown")
    pd.testing.assert_frame_equal(content(log), content(load()))
    assert "In 463 of 1,000 rows" in log.description() and log.warnings == load().warnings


def test_strays_do_not_silence_the_warning_and_real_outcomes_do_not_raise_it():
    table = TABLE.fillna({"repaid": "no"})
    table.loc[np.flatnonzero(~ACCEPTED)[:3], "repaid"] = "yes"
    assert "All but 3 of the 463" in told(load(table))
    assert "--refused-outcomes" not in told(load(table, refused_outcomes="known"))
    table.loc[np.flatnonzero(~ACCEPTED)[:60], "repaid"] = "yes"
    assert "--refused-outcomes" not in told(load(table))


MARKED = TABLE["decision"].where(ACCEPTED)
BLANKS = {
    "one mark": (MARKED, "approved"),
    "a stray": (MARKED.mask(TABLE.index == np.flatnonzero(~ACCEPTED)[0], "pending"), "approved"),
    "two marks": (MARKED.mask(ACCEPTED & (TABLE["age"] > 50), "also"), ["approved", "also"]),
    "an amount": (TABLE["income"].where(ACCEPTED), ">0"),
}


@pytest.mark.parametrize("form", BLANKS)
def test_blank_decisions_as_refusals(form):
    decisions, accepted = BLANKS[form]
    table = TABLE.assign(decision=decisions)
    try:
        message = told(load(table, accepted=accepted))
    except fairgym.InputError as error:
        message = str(error)
    assert "--blank-decisions refused" in message and "blank_decisions" in message
    log = load(table, accepted=accepted, blank_decisions="refused")
    pd.testing.assert_frame_equal(content(log), content(load()))
    assert "blank_decisions" not in told(log)


def test_blank_decisions_dropped():
    table = TABLE.assign(decision=TABLE["decision"].mask(TABLE.index < 2))
    assert "blank_decisions" in told(load(table))
    log = load(table, blank_decisions="drop")
    assert log.log.accepted.tolist() == ACCEPTED[2:].tolist() and "blank_d" not in told(log)


def test_the_accepted_with_no_outcome_yet_are_filled_like_the_other_accepted():
    is_waiting = ACCEPTED & (TABLE.index >= 600)
    log = load(TABLE.assign(repaid=TABLE["repaid"].mask(is_waiting)))
    assert log.log.accepted.tolist() == ACCEPTED.tolist()
    assert f"{is_waiting.sum()} of the 537 accepted" in told(log) and "too gloomy" in told(log)
    fillings = np.array([log.log.filled(0.01, seed).y[is_waiting] for seed in range(10)])
    assert (fillings[3] == log.log.filled(100, 3).y[is_waiting]).all()
    known_rate = (TABLE["repaid"][ACCEPTED & ~is_waiting] == "yes").mean()
    assert fillings.mean() == pytest.approx(known_rate, abs=0.04)
    assert f"Favourable rate: {known_rate:.1%} among the accepted" in log.description()


@pytest.mark.parametrize("share_spending", [0.92, 0.4])
def test_a_feature_that_is_known_only_after_the_decision(share_spending):
    rng = np.random.default_rng(0)
    spends = ACCEPTED & (rng.random(1000) < share_spending)
    table = TABLE.assign(spend=np.where(spends, rng.integers(1, 900, 1000), 0))
    assert told(load(table)).count("gives away the decision") == 1
    assert "--ignore spend" in told(load(table))


@pytest.mark.parametrize("wide", [False, True])
def test_a_filling_with_more_groups_than_a_byte_holds(wide):
    log = load(TABLE.assign(sex=[f"g{row % 200:03}" for row in TABLE.index]), wide=wide)
    population = log.population("replay", 10)
    _, y, z = np.unravel_index(population.log.scored.cells, population.truth.shape)
    assert z.tolist() == list(range(200)) and (y == log.log.filled(0.3, 0).y[800:]).all()


def write(frame, form):
    path = f"{len(frame)}.{form}"
    if form == "csv":
        frame.to_csv(path, index=False)
    elif form == "txt":
        reordered = frame[frame.columns[::-1]].rename(columns=str.upper)
        reordered.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16")
    elif form == "xlsx":
        frame.to_excel(path, index=False)
    elif form == "sav":
        coded = frame.assign(sex=(frame["sex"] == "male") + 1)
        pyreadstat.write_sav(coded, path, variable_value_labels={"sex": {1: "female", 2: "male"}})
    elif form == "arrow":
        return pa.Table.from_pandas(frame, preserve_index=False)
    else:
        return frame
    return path


@pytest.mark.parametrize(
    "forms",
    ["csv csv", "csv txt", "txt csv", "txt txt", "txt frame", "xlsx csv", "sav csv", "frame arrow"],
)
def test_two_tables_are_the_one_log_shuffled(here, forms):
    first, second = forms.split()
    log = load_table(write(ACCEPTS, first), refused_data=write(REJECTS, second), **COLUMNS)
    pd.testing.assert_frame_equal(content(log).rename(columns=str.lower), AS_ONE)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d %B %Y"])
def test_each_table_may_spell_its_dates_in_its_own_way(here, spelling):
    days = pd.Series(pd.date_range("2021-01-01", periods=len(TABLE)))
    first = write(ACCEPTS.assign(day=days.dt.strftime("%Y-%m-%d")), "csv")

    def years(second_days):
        second = write(REJECTS.assign(day=second_days), "csv")
        return content(load_table(first, refused_data=second, **COLUMNS))["day"].astype(float)

    assert years(days.dt.strftime(spelling)).equals(years(days.dt.strftime("%Y-%m-%d")))
    with pytest.raises(fairgym.InputError, match="dates in one of the two tables"):
        years(44_197 + REJECTS.index)


def test_a_column_that_one_table_lacks_is_no_feature():
    options = {"refused_data": REJECTS.assign(reason="thin file"), **COLUMNS}
    log = load_table(ACCEPTS.assign(rate=3.5), **options)
    pd.testing.assert_frame_equal(content(log), AS_ONE)
    assert "of the accepted has rate" in told(log) and "of the refused has reason" in told(log)
    assert "Only" not in told(load_table(ACCEPTS.assign(rate=3.5), ignore="rate,reason", **options))


@pytest.mark.parametrize(
    ("first", "second", "options", "message"),
    [
        (ACCEPTS, REJECTS.drop(columns="sex"), {}, "in its refused_data.*unknown column 'sex'"),
        (ACCEPTS, REJECTS.assign(age=["old", *REJECTS["age"][1:]]), {}, "row 1 of refused_data"),
        (ACCEPTS, REJECTS, {"ignore": "rat"}, "unknown column 'rat'"),
        (ACCEPTS, ACCEPTS, {}, "the same table"),
        (ACCEPTS, "absent.csv", {}, "absent.csv: the file does not exist"),
        (TABLE[~ACCEPTED], TABLE[ACCEPTED], {}, "swapped"),
        (TABLE, TABLE[~ACCEPTED], LOG_COLUMNS, "decision says otherwise in row 1"),
        (ACCEPTS, None, {"refused_outcomes": "unknown"}, "is for a decision log"),
    ],
)
def test_mistakes(first, second, options, message):
    with pytest.raises(fairgym.InputError, match=message):
        load_table(first, refused_data=second, **COLUMNS | options)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("forms", ["csv csv", "frame frame", "csv frame"])
def test_a_study_of_two_tables_runs_again_from_its_folder(here, no_figures, monkeypatch, forms):
    first, second = forms.split()
    refused = write(REJECTS.assign(reason="thin file"), second)
    given = {"lam": 0, "seeds": 1, "steps": 5, "jobs": 1, "progress": False, "ignore": "reason"}
    given |= {"truth": "smoothed", "bins": 2}  # so that no oracle is fitted
    results = fairgym.compare(
        write(ACCEPTS, first), ["random"], refused_data=refused, out="out", **given, **COLUMNS
    )
    assert results.summary["refused_odds"].unique().tolist() == [1, 0.3, 0.1]
    monkeypatch.chdir(here / "out" / "runs")
    again = fairgym.run_study(here / "out" / "study.toml", jobs=1, progress=False)
    assert again.runs["file"].tolist() == results.runs["file"].tolist()
