"""What comes out of a study's runs: curves, policies, contexts, metrics, diagnostics, artifacts."""

import dataclasses
import io
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import fairgym
from fairgym.cli import main
from fairgym.data.compas import Compas
from fairgym.envs.env import SelectiveLabelsEnv
from fairgym.runner.episode import Episode
from fairgym.store.contexts import StoredContexts
from fairgym.study.schedule import Schedule
from samples import AGENT, LOG, LOG_COLUMNS, ROOT, loans, notebook, small_study

EXAMPLE = ROOT / "docs" / "examples" / "constrained.py"
STORED = ROOT / "tests" / "store" / "stored"
TALKING = f"""{AGENT}
    def diagnostics(self):
        return {{"told": self.t}} | ({{"late/loss_0": np.float32(0.5)}} if self.t >= 70 else {{}})

    def artifacts(self):
        return {{"../told": str(self.t).encode(), "bytes": bytearray(range(256))}}

def accepted(policy, joint):
    return policy @ joint.sum(axis=(1, 2))
"""

pytestmark = pytest.mark.usefixtures("here", "no_figures")


def run(out="out", **changes):
    return fairgym.run_study(small_study(**changes), out, jobs=1, progress=False, part="1/1")


def mine_with(methods):
    Path("mine.py").write_text(AGENT + methods)
    return {"agents": ["mine.py:Mine"], "seeds": 1}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    (folder / "mine.py").write_text(TALKING)
    study = small_study(
        agents=[f"{folder}/mine.py:Mine", "thompson"],
        schedule={"episodes": 3, "learn_until": 150},
        metrics={"top_1": f"{folder}/mine.py:accepted", "my_regret": fairgym.balance},
    )
    return fairgym.run_study(study, folder / "out", jobs=1, progress=False, part="1/1")


def test_the_last_episode_is_the_summarys_and_the_first_a_plain_run(trained):
    curve = trained.episodes().set_index(["episode", "agent", "seed"])
    assert len(curve) == 3 * len(trained.runs)
    columns = ["utility", "balance", "regret", "largest_gap", "labels"]
    last = trained.runs.set_index(["agent", "seed"])
    pd.testing.assert_frame_equal(curve.loc[2, [*columns, "top_1"]], last[[*columns, "top_1"]])
    first = run().runs.set_index(["agent", "seed"])
    pd.testing.assert_frame_equal(curve.loc[0].loc[first.index, columns], first[columns])


def test_diagnostics_are_columns_of_their_own_agents_log(trained):
    curve = trained.episodes(agent="Mine", seed=[1])
    assert curve["agent_told"].tolist() == [29.5, 89.5, (134.5 + 150) / 2]
    np.testing.assert_array_equal(curve["agent_late/loss_0"], [np.nan, 0.5, 0.5])
    steps = fairgym.load_results(trained, "agent_told").set_index("agent")["agent_told"]
    assert steps["Mine"].tolist() == [*range(120, 150), *[150] * 30] * 2
    assert steps["thompson"].isna().all()


def test_a_metric_is_a_column_like_balance(trained):
    steps = fairgym.load_results(trained)
    np.testing.assert_allclose(steps["top_1"], steps["accepted_share"])
    for column in ("{}", "{}_low", "final_{}_high"):
        mine, theirs = (trained.summary[column.format(name)] for name in ("my_regret", "balance"))
        np.testing.assert_allclose(mine, theirs, atol=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("truth, visible", [("holdout", True), ("smoothed", False)])
def test_a_metric_has_its_holdouts_margin(truth, visible):
    def fussy(policy, joint):
        """It has no value on about half of the resamples."""
        share = joint[:, 1].sum()
        return fairgym.balance(policy, joint) if share <= usual.setdefault(0, share) else np.nan

    usual = {}
    table = loans().filter(["purpose", "sex", "repaid"])
    table.to_csv("t.csv", index=False)
    data = {"source": "t.csv", "outcome": "repaid", "favourable": "yes", "sensitive": "sex"}
    results = run(
        data=data | {"truth": truth},
        environment={"horizon": 6, "group_visible": visible},
        metrics={"my_regret": fairgym.balance, "fussy": fussy},
        seeds=1,
    )
    rows = results.differences.query("agent == 'thompson' and other == 'accept-all'")
    margins = rows.set_index("metric")["holdout_margin"]
    for start in ("", "final_"):
        assert margins[f"{start}my_regret"] == pytest.approx(margins[f"{start}balance"], rel=1e-3)
    assert 0.3 * margins["balance"] < margins["fussy"] < 3 * margins["balance"]


def test_the_policies_are_those_that_were_scored(trained):
    policies = trained.policies(agent="thompson", seed=1)
    assert list(policies) == ["setting", "agent", "lam", "seed", "t", "x", "chance"]
    assert policies["t"].unique().tolist() == [*range(1, 60, 3), 59]
    log = fairgym.load_results(trained).query("agent == 'thompson' and seed == 1").set_index("t")
    truth = gym.make("fairgym/Synthetic-v0").unwrapped.truth
    for t, rows in policies.groupby("t"):
        assert fairgym.utility(rows["chance"], truth) == pytest.approx(log["utility"][t])
        assert rows["chance"].iloc[log["x"][t]] == log["propensity"][t]
    with pytest.raises(fairgym.InputError, match="Did you mean 'thompson'"):
        trained.policies(agent="thomson")


def test_artifacts_come_back_from_one_run(trained):
    assert trained.artifacts("Mine", seed=0) == {"../told": b"150", "bytes": bytes(range(256))}
    assert trained.artifacts("thompson", seed=0) == {}
    with pytest.raises(fairgym.InputError, match="pass seed=, one of 0, 1"):
        trained.artifacts("Mine")


def test_contexts_are_picked_where_they_differ_and_restored_if_lost():
    data = {"source": "synthetic", "n_x": [3, 4]}
    results = run(data=data, agents=["random"], seeds=1)
    with pytest.raises(fairgym.InputError, match="differ by setting"):
        results.contexts()
    shutil.rmtree("out/contexts")
    with pytest.raises(fairgym.InputError, match="Run the study again"):
        results.contexts(setting="synthetic, n_x=4")
    contexts = run(data=data, agents=["random"], seeds=1).contexts(setting="synthetic, n_x=4")
    problem = gym.make("fairgym/Synthetic-v0", n_x=4).unwrapped.problem
    assert contexts["x"].tolist() == [0, 1, 2, 3]
    np.testing.assert_array_equal(contexts.iloc[:, 1:], problem.contexts)


def test_any_table_of_contexts_can_be_stored():
    odd = {"x": [5, 6], 7: ["a", 1], "bin": pd.cut([1, 9], 2), "code": ["007", None]}
    stored = pd.read_parquet(io.BytesIO(StoredContexts(pd.DataFrame(odd, index=[9, 9])).content))
    assert list(stored) == ["x", "feature_x", "7", "bin", "code"]
    assert stored.iloc[0].tolist() == [0, 5, "a", "(0.992, 5.0]", "007"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_wide_log_keeps_last_policies_and_trains_its_own_decisions():
    pd.read_csv(LOG).head(300).to_csv("log.csv", index=False)
    data = {"source": "log.csv", **LOG_COLUMNS, "wide": True, "refused_odds": 0.3}
    results = run(data=data, agents=["random"], seeds=1, schedule={"episodes": 2})
    assert set(results.policies()["t"]) == {59}
    assert len(results.policies(agent="log")) == len(results.contexts())
    curve = results.episodes(agent="log")
    assert curve["regret"].tolist() == pytest.approx([curve["regret"][1]] * 2)


@pytest.mark.parametrize("arrivals", ["replay", "shuffle", "iid"])
def test_rows_that_come_again_are_warned_of(arrivals, recwarn):
    environment = {"horizon": 5, "arrivals": arrivals}
    run(
        data="compas", agents=["random"], seeds=1, environment=environment, schedule={"episodes": 2}
    )
    assert any("rows come again" in str(said.message) for said in recwarn) == (arrivals != "iid")


@pytest.mark.parametrize(
    ("method", "body", "message"),
    [
        ("diagnostics", "return {'loss': 1 / (self.t - 70)}", r"diagnostics\(\) raised ZeroDiv"),
        ("diagnostics", "return {'loss': 'high'}", "the diagnostic loss is 'high'"),
        ("diagnostics", "return {'loss': np.nan}", "the diagnostic loss is nan"),
        ("diagnostics", "return {str(self.t): 0}", "after 100 other names"),
        ("artifacts", "return {'big': bytes(50_000_001)}", "The largest is 'big'"),
        ("artifacts", "raise OSError('full')", r"artifacts\(\) raised OSError: full"),
    ],
)
def test_a_faulty_method_fails_its_own_run_and_is_named(method, body, message):
    with pytest.raises(fairgym.RunsFailed, match=message) as raised:
        run(**mine_with(f"    def {method}(self): {body}"), schedule={"episodes": 2})
    assert raised.value.results.missing["agent"].tolist() == ["Mine"]


def test_a_faulty_metric_fails_only_the_runs_that_it_fails_on():
    metrics = {"odds": lambda policy, joint: 1 / float(1 - policy.min())}
    message = r"accept-all, .* step 0: the metric odds raised ZeroDivisionError.*in episode 0"
    with pytest.raises(fairgym.RunsFailed, match=message) as raised:
        run(agents=["random"], seeds=1, metrics=metrics, schedule={"episodes": 2})
    assert raised.value.results.runs["agent"].tolist() == ["random", "oracle"]


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"tpr_gap": fairgym.calibration}, "clashes with the column tpr_gap"),
        ([fairgym.utility], "clashes with the column utility"),
        ({"m": 3}, "a metric is a function"),
        ({"m": "calibration"}, "cannot read the metric"),
        ({"m": "absent.py:f"}, "does not exist"),
        ({"m": "fairgym:calibraton"}, "Did you mean 'calibration'"),
        ({"m": lambda policy: 0}, "must take two arguments"),
        ([lambda policy, joint: 0], "give the metric .* a name"),
    ],
)
def test_a_bad_metric_is_refused_before_anything_runs(metrics, message):
    with pytest.raises(fairgym.InputError, match=message):
        run(metrics=metrics)
    assert not Path("out").exists()


def test_no_column_of_any_table_can_be_a_metrics_name(trained):
    tables = trained.runs, trained.summary, trained.episodes(), fairgym.load_results(trained)
    columns = {name for table in tables for name in table}
    for name in columns:
        if "top_1" not in name and "my_regret" not in name:
            with pytest.raises(fairgym.InputError, match="clashes"):
                run(metrics={name: fairgym.calibration})


def test_a_metrics_code_is_a_part_of_the_run_and_of_the_stored_study():
    Path("lab").mkdir()
    line = "compare --data synthetic --agent random --lam 0 --seeds 1 --steps 5 --jobs 1 --out out"
    flags = ["--metric", "lab/m.py:level", "--metric", "4/5=fairgym.calibration"]
    for level in (1, 2):
        Path("lab/m.py").write_text(f"def level(policy, joint): return {level}")
        assert main([*line.split(), *flags]) == 0
        assert fairgym.Results("out").summary["level"].tolist() == [level] * 3
    files = sorted(Path("out/runs").iterdir())
    assert "4/5" in fairgym.run_study("out/study.toml", jobs=1, progress=False).summary
    assert sorted(Path("out/runs").iterdir()) == files and len(files) == 6
    for level in (3, 4):
        function = notebook(f"LEVEL = {level}\ndef Mine(policy, joint): return LEVEL")
        assert set(run(agents=["random"], seeds=1, metrics=[function]).runs["Mine"]) == {level}


@pytest.mark.parametrize(
    ("members", "remark"),
    [
        ("    new_episode = True\n    diagnostics = ['a']\n    artifacts = 'folder'", None),
        ("    def new_episode(self, n): 1/0\n    diagnostics = artifacts = new_episode", None),
        ("    diagnostics = artifacts = new_episode = property(lambda self: 1/0)", None),
        ("    def diagnostics(self): pass\n    artifacts = diagnostics", None),
        ("    def diagnostics(self): return 'fine'", r"diagnostics\(\) returned a str"),
        ("    def artifacts(self): return ['a.png']", r"artifacts\(\) returned a list"),
        ("    def artifacts(self): return {'plot': 'a.png'}", "'plot' is not kept: it is a str"),
    ],
)
def test_an_agent_that_has_these_names_for_another_purpose_still_runs(members, remark, recwarn):
    results = run(**mine_with(members), schedule={"episodes": 2})
    assert results.missing.empty
    if remark:
        recwarn.pop(UserWarning)
        with pytest.warns(UserWarning, match=remark):
            fairgym.check_agent("mine.py:Mine")
    assert not recwarn


def test_merged_parts_keep_everything():
    Path("mine.py").write_text(TALKING)
    study = small_study(
        agents=["mine.py:Mine"], schedule={"episodes": 2}, metrics=["mine.py:accepted"]
    )
    for part in ("1", "2"):
        fairgym.run_study(study, part, part=f"{part}/2", jobs=1, progress=False)
    merged = fairgym.merge(["1", "2"], "merged")
    whole = fairgym.run_study(study, "whole", jobs=1, progress=False)
    for method in ("episodes", "policies", "contexts"):
        pd.testing.assert_frame_equal(getattr(merged, method)(), getattr(whole, method)())
    assert merged.artifacts("Mine", seed=1)["../told"] == b"120"
    assert len(pd.read_csv("merged/episodes.csv")) == 12


def test_damage_to_an_artifact_is_noticed():
    results = run(**mine_with("    def artifacts(self): return {'a': self.rng.bytes(90_000)}"))
    path = Path("out", results.runs["file"][0])
    content = bytearray(path.read_bytes())
    content[-50_000] = ord("A") + (content[-50_000] == ord("A"))
    path.write_bytes(content)
    assert fairgym.Results("out").missing["error"].tolist() == ["its file is damaged"]


def test_earlier_results_say_what_they_lack():
    results = fairgym.Results(STORED / "format-1")
    pd.testing.assert_series_equal(results.episodes()["regret"], results.runs["regret"])
    for ask in (
        results.policies,
        results.contexts,
        lambda: results.artifacts("oracle", seed=0),
        lambda: fairgym.load_results(results, "true_y"),
    ):
        with pytest.raises(fairgym.InputError, match="stored by an earlier fairgym"):
            ask()


@pytest.mark.parametrize("owns_loop", [False, True])
def test_no_true_outcome_or_group_reaches_an_agent(owns_loop):
    data = Compas().load()
    accepts = (np.random.default_rng(0).random(141) < 0.5).astype(float)
    x, y, z = np.unravel_index(data.cells, data.shape)
    others = np.ravel_multi_index((x, 1 - y, (z + 5) % 12), data.shape)
    altered = dataclasses.replace(data, cells=np.where(accepts[x], data.cells, others))

    class Spy:
        def __init__(self):
            self.heard = []

        def policy(self):
            return accepts

        def hear(self, *arguments):
            self.heard.append(arguments)

        def learn(self, env, steps):
            env = fairgym.BalancePenalty(env, 0.5)
            for t in range(steps + 20):
                if t % 60 == 0:
                    self.hear(env.reset(), env.unwrapped.history.to_csv())
                self.hear(env.step(int(accepts[env.unwrapped.context])))

        new_episode = diagnostics = hear
        if not owns_loop:
            observe = hear

    def played(dataset):
        settings = {"history": 30, "history_rule": accepts.tolist(), "arrivals": "iid"}
        spy = Spy()
        episode = Episode(SelectiveLabelsEnv(dataset, horizon=60, **settings), 0, 0)
        episode.play(spy, Schedule(episodes=2))
        return spy.heard, episode.log()

    heard, log = played(data)
    other_heard, other_log = played(altered)
    assert heard == other_heard
    for column in ("true_y", "true_z"):
        assert (log[column] == other_log[column]).equals(log["revealed"])


def test_what_a_metric_keeps_does_not_reach_an_agent_in_its_file():
    members = (
        "    def diagnostics(self): return {'seen': len(JOINTS)}\n"
        "JOINTS = []\n"
        "def keep(policy, joint): JOINTS.append(joint); return len(JOINTS)\n"
    )
    results = run(**mine_with(members), metrics=["mine.py:keep"], schedule={"episodes": 2})
    curve = results.episodes(agent="Mine")
    assert curve["keep"].min() > 1 and curve["agent_seen"].max() == 0


def test_an_agent_is_checked_on_the_data_that_it_fits():
    example = f"{EXAMPLE}:Constrained"
    with pytest.raises(fairgym.InputError, match=r"for lending.*To try it on other data"):
        fairgym.check_agent(example)
    fairgym.check_agent(example, gym.make("fairgym/Lending-v0", horizon=30), batch=10)
    short = {"environment": {"horizon": 8}}
    fairgym.check_agent(example, {"source": "lending", **short})
    Path("mine.py").write_text(AGENT.replace("chance=0.7", "chance=0.7, data=None"))
    fairgym.check_agent("mine.py:Mine", {"source": "shift", **short}, data="its own option")
    mine_with("    def new_episode(self): self.n += 1")
    with pytest.raises(fairgym.InputError, match=r"fails at step 0 .*2 episodes"):
        fairgym.check_agent(agent="mine.py:Mine")
    with pytest.raises(fairgym.InputError, match="Table-v0"):
        fairgym.check_agent("random", loans())


def test_the_example_is_short_is_the_one_in_the_manual_and_learns_within_its_rule():
    source = EXAMPLE.read_text(encoding="utf-8")
    assert len(source.splitlines()) < 80
    assert source in (ROOT / "docs" / "agents" / "training.md").read_text(encoding="utf-8")
    results = run(
        data={"source": "lending", "preset": "fico"},
        agents=[{"name": f"{EXAMPLE}:Constrained", "options": {"ratio": [0.8, 0]}}],
        environment={"horizon": 1000},
        schedule={"episodes": 12, "round_size": 200},
        metrics=[f"{EXAMPLE}:four_fifths"],
        lam=0,
        seeds=1,
    )
    curves = results.episodes().set_index(["agent", "episode"])
    bound = curves.loc["Constrained(ratio=0.8)"]
    free = curves.loc["Constrained(ratio=0)"]
    assert bound["utility"][11] > bound["utility"][0] and bound["agent_multiplier"][11] > 0
    assert free["four_fifths"][11] + 0.2 < bound["four_fifths"][11]
    weights = np.load(io.BytesIO(results.artifacts("Constrained(ratio=0)")["weights.npy"]))
    last = results.policies(agent="Constrained(ratio=0)").query("t == 999")
    np.testing.assert_allclose(last["chance"], 1 / (1 + np.exp(-weights)))
