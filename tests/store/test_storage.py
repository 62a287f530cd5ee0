import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from matplotlib.figure import Figure

import fairgym
from fairgym.cli import main
from fairgym.store.folder import claim
from fairgym.store.run_file import Damaged, encode_run, read_run
from samples import AGENT, COLUMNS, loans, small_study

pytestmark = pytest.mark.usefixtures("no_figures")
STORED = Path(__file__).parent / "stored"


def run(out="out", jobs=1, **changes):
    return fairgym.run_study(small_study(**changes), out, jobs=jobs)


def files(folder="out"):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("runs/*.parquet")}


def assert_as_stored(path, stored):
    """Every column but the intervals' ends. Those lose what was impossible or needlessly wide."""
    table = pd.read_csv(path)[list(stored)]
    lows, highs = (list(stored.filter(regex=f"(^|_){end}$")) for end in ("low", "high"))
    pd.testing.assert_frame_equal(*(each.drop(columns=lows + highs) for each in (table, stored)))
    assert table[lows + highs].isna().equals(stored[lows + highs].isna())
    assert not (table[lows] < stored[lows] - 1e-9).any(axis=None)
    assert not (table[highs] > stored[highs] + 1e-9).any(axis=None)
    assert not (table.filter(regex="(labels|balance|gap)_low") < -1e-9).any(axis=None)


def test_a_run_file_stands_alone(here):
    path = here / "out" / run().runs["file"][0]
    assert len(pd.read_parquet(path)) == 60
    about = json.loads(pq.read_schema(path).metadata[b"fairgym"])
    assert about["format"] == 1 and len(about["settings"]["data_sha256"]) == 64
    assert about["settings"]["environment"]["horizon"] == 60
    assert about["versions"]["pandas"] == pd.__version__


def test_results_depend_on_neither_workers_nor_the_rest_of_the_study(here):
    run("alone", seeds=[1])
    run("crowd", jobs=2, seeds=3, lam=[0, 0.25], agents=["bayes", "thompson"])
    crowd = fairgym.load_results("crowd")
    same = crowd.query("agent != 'bayes' and seed == 1 and lam == 0.25").reset_index(drop=True)
    pd.testing.assert_frame_equal(fairgym.load_results("alone"), same, check_exact=True)
    assert (crowd.groupby(["seed", "t"])["x"].nunique() == 1).all()
    assert (crowd.groupby(["t"])["x"].nunique() > 1).any()


def test_more_seeds_and_agents_reuse_what_is_there(here):
    run()
    before = files()
    assert len(run(seeds=3, agents=["marginal", "thompson"]).runs) == len(files()) == 12
    assert before.items() <= files().items()


@pytest.mark.parametrize(
    "change",
    [
        {"environment": {"horizon": 61}},
        {"environment": {"horizon": 60, "utility": [[2, 0], [0, 1]]}},
        {"scoring": {"p": 2}},
        {"data": {"source": "synthetic", "problem_seed": 1}},
    ],
)
def test_changed_settings_neither_reuse_nor_overwrite(here, change, capsys):
    first = run()
    before, study = files(), (here / "out" / "study.toml").read_text()
    others = set(run(**change).runs["file"])
    assert others.isdisjoint(first.runs["file"])
    assert "6 runs with other settings" in capsys.readouterr().out
    assert before.items() <= files().items()
    assert [path.read_text() for path in here.glob("out/study-earlier-*.toml")] == [study]
    pd.testing.assert_frame_equal(run().summary, first.summary)
    assert len(files()) == 6 + len(others)


def test_a_second_study_keeps_the_first_ones_report_and_runs(here, capsys):
    run()
    (here / "out" / "figures").mkdir()
    (here / "out" / "figures" / "regret-lam0.25.png").write_text("drawn")
    names = ["report.html", "summary.csv", "summary.tex", "figures/regret-lam0.25.png"]
    first = [(here / "out" / name).read_text() for name in names]
    for _ in range(2):
        run(lam=[0.5])
    assert [path.name for path in here.glob("out/earlier/*")] == ["1"]
    assert [(here / "out" / "earlier" / "1" / name).read_text() for name in names] == first
    (earlier,), output = here.glob("out/study-earlier-*.toml"), capsys.readouterr().out
    assert str(Path("out/earlier/1")) in output and earlier.name in output
    assert fairgym.run_study(earlier, jobs=1).folder == here / "out"
    assert "6 stored, 0 to do" in capsys.readouterr().out


def test_results_read_their_own_runs_after_another_study_and_from_another_folder(here, monkeypatch):
    first = run()
    steps = fairgym.load_results(first)
    run(agents=["marginal"], data="compas")
    monkeypatch.chdir(here / "out")
    pd.testing.assert_frame_equal(fairgym.load_results(first), steps)
    assert "thompson" not in set(fairgym.load_results(".")["agent"])


def test_results_say_that_their_runs_are_gone(here):
    first = run()
    path = here / "out" / first.runs["file"][0]
    stored = read_run(path)
    path.write_bytes(encode_run(stored.log.assign(regret=0.0), stored.about))
    with pytest.raises(fairgym.InputError, match="runs of these results are gone"):
        fairgym.load_results(first)
    shutil.rmtree("out")
    with pytest.raises(fairgym.InputError, match="runs of these results are gone"):
        fairgym.load_results(first)


def test_partial_results_stay_partial_when_the_study_is_finished(here):
    (here / "out" / run().runs["file"][0]).unlink()
    partial = fairgym.Results("out")
    run()
    with pytest.warns(UserWarning, match="1 of the 6 runs"):
        assert len(fairgym.load_results(partial)) == 5 * 60


def test_changed_data_is_not_reused(here):
    table, data = loans(), {"source": "t.csv", **COLUMNS, "features": "purpose"}
    table.to_csv("t.csv")
    first = run(data=data)
    table.loc[0, "repaid"] = {"yes": "no", "no": "yes"}[table["repaid"][0]]
    table.to_csv("t.csv")
    assert set(run(data=data).runs["file"]).isdisjoint(first.runs["file"])


@pytest.mark.parametrize("edited", ["mine.py", "helper.py"])
@pytest.mark.parametrize("agent", ["mine.py:Mine", "mine:Mine"])
def test_edited_code_is_not_reused(here, edited, agent):
    (here / "helper.py").write_text("SCALE = 1.0")
    (here / "mine.py").write_text(
        "from helper import SCALE" + AGENT.replace("self.chance)", "self.chance * SCALE * 1.0)")
    )
    first = run(agents=[agent]).summary["labels"][0]
    run(agents=[agent])
    assert len(files()) == 6
    (here / edited).write_text((here / edited).read_text().replace("1.0", "0.1"))
    assert run(agents=[agent]).summary["labels"][0] < first / 3
    assert len(files()) == 8


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


DAMAGE = {
    "emptied": lambda content, other: b"",
    "cut short": lambda content, other: content[:-100],
    "a bit in the log": lambda content, other: flipped(content, 200),
    "another run": lambda content, other: other,
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_file_is_noticed_and_run_again(here, damage, capsys):
    path, other = (here / "out" / name for name in run().runs["file"][:2])
    content = path.read_bytes()
    path.write_bytes(damage(content, other.read_bytes()))
    with pytest.warns(UserWarning, match="1 of the 6 runs"):
        assert len(fairgym.load_results("out")) == 5 * 60
    assert fairgym.write_report("out").missing["error"].tolist() == ["its file is damaged"]
    run()
    assert "5 stored, 1 to do" in capsys.readouterr().out
    assert path.read_bytes() == content


def test_no_flipped_bit_changes_the_numbers_unnoticed(here):
    path = here / "out" / run().runs["file"][0]
    content, whole, noticed = path.read_bytes(), read_run(path), 0
    for at in range(0, len(content), 37):
        path.write_bytes(flipped(content, at))
        try:
            found = read_run(path)
        except Damaged:
            noticed += 1
        else:
            assert encode_run(found.log, found.about) == encode_run(whole.log, whole.about)
    assert noticed > 100


def test_a_lost_manifest_is_rebuilt_from_the_saved_study(here):
    first, before = run(), files()
    (here / "out" / "manifest.json").write_text("{")
    with pytest.raises(fairgym.InputError, match=r"fairgym run out/study\.toml"):
        fairgym.Results("out")
    pd.testing.assert_frame_equal(
        fairgym.run_study("out/study.toml", jobs=1).summary, first.summary
    )
    assert files() == before


def test_files_that_are_not_ours_are_left_alone(here):
    (here / "summary.csv").write_text("mine")
    with pytest.raises(fairgym.InputError, match="not fairgym's"):
        run(".")
    assert (here / "summary.csv").read_text() == "mine"


def test_a_later_format_is_refused_untouched(here):
    run()
    manifest = here / "out" / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"fairgym_format": 1', '"fairgym_format": 99'))
    for act in (run, lambda: fairgym.load_results("out")):
        with pytest.raises(fairgym.InputError, match="later fairgym"):
            act()
    assert "99" in manifest.read_text()


def test_a_dataframe_is_saved_so_that_the_study_can_be_rerun(here):
    options = COLUMNS | {"features": ["purpose", "age"], "seeds": 2, "steps": 50, "lam": 0.1}
    first = fairgym.compare(loans(), ["thompson"], out="out", jobs=1, **options)
    again = fairgym.run_study("out/study.toml", "rerun", jobs=1)
    pd.testing.assert_frame_equal(again.summary, first.summary)


@pytest.mark.parametrize("stored", sorted(STORED.glob("format-*")), ids=lambda path: path.name)
def test_stored_studies_of_every_format_open_whole(here, stored):
    """Never regenerate these: add a folder when the format changes."""
    shutil.copytree(stored, "old")
    expected = pd.read_csv(stored / "summary.csv")
    results, log = fairgym.write_report("old"), fairgym.load_results("old")
    assert results.missing.empty and len(log) == 40 * len(results.runs) == 240
    assert_as_stored("old/summary.csv", expected)
    assert log.groupby("agent", sort=False)["regret"].mean().tolist() == pytest.approx(
        expected["regret"]
    )
    assert "tpr_gap" not in log and "tpr_gap" not in results.summary
    assert fairgym.plot(results, "balance", Figure().subplots()).lines
    with pytest.raises(fairgym.InputError, match="nothing to draw as 'gaps'"):
        fairgym.plot(results, "gaps")
    assert len(fairgym.run_study("old/study.toml", "rerun", jobs=1).runs) == 6


def test_a_stored_wide_study_opens_with_its_notes(here):
    """Format 1 with the keys that 0.2.0 added. Never regenerate it."""
    shutil.copytree(STORED / "wide-0.2.0", "old")
    expected = pd.read_csv("old/summary.csv")
    assert fairgym.write_report("old").missing.empty
    assert_as_stored("old/summary.csv", expected)
    page = (here / "old" / "report.html").read_text()
    assert all(words in page for words in ("Tiny groups", "It is no bound", "Fitted by cross"))
    assert "scored as their release did: as with truth=&#34;holdout&#34;" in page
    assert "To measure the test set&#39;s noise, run the study again" in page
    rerun = fairgym.run_study("old/study.toml", "rerun", jobs=1)
    assert rerun.summary["agent"].tolist() == expected["agent"].tolist()


def test_a_stored_study_keeps_its_truth_and_its_holdouts_resamples(here):
    """Format 1 with the keys that 0.4.0 added. Never regenerate it."""
    shutil.copytree(STORED / "truth-0.4.0", "old")
    expected = {name: pd.read_csv(f"old/{name}.csv") for name in ("summary", "differences")}
    assert fairgym.write_report("old").missing.empty
    for name, table in expected.items():
        assert_as_stored(f"old/{name}.csv", table)
    page = (here / "old" / "report.html").read_text()
    assert "sampling noise alone lifts balance" in page and "has a regret of 0.0336" in page
    assert "as their release did" not in page and expected["differences"]["holdout_margin"].any()


def test_a_stored_lending_study_opens_with_its_pools(here):
    """Format 1 with the keys and columns that 0.3.0 added. Never regenerate it."""
    shutil.copytree(STORED / "lending-0.3.0", "old")
    expected = {name: pd.read_csv(f"old/{name}.csv") for name in ("summary", "pools")}
    results = fairgym.write_report("old")
    for name, table in expected.items():
        assert_as_stored(f"old/{name}.csv", table)
    assert results.missing.empty and fairgym.plot(results, "policy", Figure().subplots()).lines
    assert "decided before by" in (here / "old" / "report.html").read_text()
    again = fairgym.run_study("old/study.toml", "rerun", jobs=1).runs["agent"].tolist()
    assert again == [*results.runs["agent"], "oracle(limit=0.1)"]


def test_a_stored_study_of_a_log_opens_with_its_answers_and_limits(here):
    """Format 1 with the keys and columns that 0.5.0 added. Never regenerate it."""
    shutil.copytree(STORED / "log-0.5.0", "old")
    expected = pd.read_csv("old/summary.csv")
    assert fairgym.write_report("old").missing.empty
    assert_as_stored("old/summary.csv", expected)
    assert {"filled_share", "quota_held", "outcomes"} <= set(expected) and "log" in {
        *expected["agent"]
    }
    assert "own decisions accepted" in (here / "old" / "report.html").read_text()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"lam": 0.25', '"lam": 0.35'),
        ('"lam": 0.25', '"lam": 0.2500001'),
        ('"seed": 0', '"seed": 1'),
        ('"agent": "bayes', '"agent": "bayez'),
        ('"setting": "synthetic', '"setting": "synthetiq'),
        ('"k": 2', '"k": 3'),
        ('"file": "runs/', '"file": "ruNs/'),
        ("lam = [", "lam = ("),
    ],
)
def test_a_changed_character_in_the_manifest_is_damage(here, old, new):
    whole = run(agents=["bayes(k=2)"]).summary
    manifest = here / "out/manifest.json"
    manifest.write_text(manifest.read_text().replace(old, new, 1))
    for read in (fairgym.Results, fairgym.load_results, fairgym.merge):
        with pytest.raises(fairgym.InputError, match=r"manifest\.json is missing or damaged"):
            read("out")
    pd.testing.assert_frame_equal(fairgym.run_study("out/study.toml", jobs=1).summary, whole)


def test_with_no_manifest_the_earlier_report_is_still_kept(here):
    run(data={"source": "synthetic", "n_x": [4, 5]})
    earlier = (here / "out/summary.csv").read_bytes()
    (here / "out/manifest.json").write_text("")
    run()
    assert (here / "out/earlier/1/summary.csv").read_bytes() == earlier
    assert not (here / "out/leaderboard.csv").exists()


@pytest.mark.parametrize("held", ["runs.csv", "report.html"])
@pytest.mark.parametrize("is_another_study", [False, True])
def test_an_output_that_is_held_open_is_named_and_the_others_stay(
    here, monkeypatch, capsys, held, is_another_study
):
    line = "compare --data synthetic --agent thompson --lam 0 --steps 9 --jobs 1 --out out --seeds"
    assert main([*line.split(), "2"]) == 0
    next((here / "out").glob("runs/thompson*")).unlink()
    fairgym.write_report("out")  # partial, so that finishing it changes every table
    earlier = {path: path.read_bytes() for path in (here / "out").glob("*") if path.is_file()}
    replace = os.replace

    def as_on_windows(source, target):
        if Path("out", held) in (Path(source), Path(target)):
            raise PermissionError(13, "Access is denied", str(source))
        replace(source, target)

    again = [*line.split(), "3" if is_another_study else "2"]
    with monkeypatch.context() as patched:
        patched.setattr(os, "replace", as_on_windows)
        assert main(again) == 1
    assert f"{held}: Access is denied. If another program has it open" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in earlier} == earlier
    assert not list((here / "out").glob("earlier/*")) and main(again) == 0


def test_no_room_for_the_earlier_figures_names_the_file(here, monkeypatch):
    run()
    (here / "out/figures").mkdir()
    (here / "out/figures/a.png").write_text("a figure")

    def full(source, target):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(OSError, match=r"No space left.*a\.png"):
        run(seeds=3)
    assert len(fairgym.Results("out").runs) == 6 and (here / "out/summary.csv").exists()


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_on_a_disk_with_no_locks_the_file_to_delete_is_named(here, monkeypatch):
    fcntl = pytest.importorskip("fcntl")

    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", no_flock)
    with claim(here / "out"):
        with pytest.raises(fairgym.InputError, match="no locks, delete") as busy:
            run()
        left_behind = Path(str(busy.value).rpartition("delete ")[2].removesuffix("."))
        left_behind.unlink()
        assert len(run().runs) == 6


def test_a_file_name_that_is_not_utf8(here):
    name = "pr\udceats.csv"
    try:
        loans().to_csv(here / name, index=False)
    except (OSError, UnicodeError):
        pytest.skip("this system has no such names")
    with pytest.raises(fairgym.InputError, match=r"pr\\udceats\.csv.* not UTF-8.*rename it"):
        run(data={"source": name, **COLUMNS})
    assert not (here / "out").exists()

    (here / "a.py").write_text(AGENT.replace("self.t += 1", f"raise ValueError({name!a})"))
    with pytest.raises(fairgym.RunsFailed):
        run(agents=["a.py:Mine"])
    assert "ValueError: pr\\udceats.csv" in (here / "out/report.html").read_text()
