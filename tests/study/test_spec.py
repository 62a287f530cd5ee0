import tomllib
from collections import ChainMap, deque
from pathlib import Path

import gymnasium as gym
import pandas as pd
import pytest
from omegaconf import OmegaConf

import fairgym
import fairgym_agents
from fairgym.plugins.agents import parse_agent
from fairgym.runner.plan import make_plan
from fairgym.study.spec import parse_study, read_study
from samples import AGENT, COLUMNS, LOANS, small_study

SWEEP = dict.fromkeys(["k", "accept_first", "replan_every"], range(1, 61))
SIZES = dict.fromkeys(["n_x", "n_y", "n_z"], range(2, 102))


def plan(study, base=Path()):
    return make_plan(parse_study(study, base), lambda _: None)


def test_the_grid_is_the_product_of_every_sweep():
    planned = plan(
        {
            "lam": [0, 0.5],
            "seeds": [3, 9],
            "data": [{"cohort": "two-year"}, {"source": "synthetic", "n_x": [4, 5]}],
            "environment": {"feedback": ["selective", "full"], "utility": [[1, 0], [0, 2]]},
            "agents": [{"name": "bayes(prior=1)", "options": {"k": [1, 4]}}],
        }
    )
    assert len(planned.tasks) == 2 * 2 * 3 * 2 * 4
    assert {e.agent for e in planned.entries} == {
        "bayes(prior=1, k=1)",
        "bayes(prior=1, k=4)",
        "accept-all",
        "oracle",
    }
    assert {"compas, feedback=full", "synthetic, n_x=5, feedback=selective"} < {
        e.setting for e in planned.entries
    }


def test_agents_optimise_the_balance_that_is_scored_unless_told_otherwise():
    tasks = plan(small_study(seeds=1, scoring={"p": 2}, agents=["bayes", "bayes(p=1)"])).tasks
    assert [task.settings.agent.options.get("p") for task in tasks] == [2, 1, None, 2]


def test_paper_conventions_reach_scoring_and_agents():
    settings = plan(small_study(conventions="paper")).tasks[0].settings
    assert (settings.scoring.p, settings.scoring.weighted) == (1, False)
    assert settings.agent.options["conventions"] == "paper"


def test_a_saved_study_plans_the_same_runs_from_its_own_folder(here):
    (here / "my (1)").mkdir()
    (here / "my (1)" / "a.py").write_text(AGENT)
    (here / "b.py").write_text(AGENT)
    agents = [
        "my (1)/a.py:Mine(chance=0.5)",
        "b:Mine",
        {"name": "bayes", "label": 'x"y', "options": {"k": [2, 3]}},
    ]
    study = small_study(agents=agents, data={"source": LOANS, **COLUMNS, "bins": {"age": 3}})
    folder = here / "deep" / "out"
    folder.mkdir(parents=True)
    assert (
        plan(tomllib.loads(parse_study(study, here).to_toml(folder)), folder).entries
        == plan(study, here).entries
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_study_files_as_windows_saves_them(here, encoding):
    (here / "s.toml").write_bytes("# λ\r\nlam = [0.5]\r\n".encode(encoding))
    assert read_study(here / "s.toml").lam == [0.5]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seds": 3}, "'seds'. Did you mean 'seeds'"),
        ({"environment": {"feedbak": "full"}}, "'feedbak'. Did you mean 'feedback'"),
        ({"environment": {"steps": 9}}, "Did you mean 'horizon'"),
        ({"scoring": {"wieghted": True}}, "Did you mean 'weighted'"),
        ({"scoring": {"weighted": "no"}}, "true or false"),
        ({"data": {"cohrt": "paper"}}, "Did you mean 'cohort'"),
        ({"data": "compass"}, "Did you mean 'compas'"),
        ({"data": {"outcome": "y"}}, "for your own table"),
        ({"data": [{}, {}]}, "same name"),
        ({"data": "compas", "environment": {"horizon": [10, 7000]}}, "more than the 6,000 rows"),
        ({"lam": [0, 1.5]}, r"lam must be a number in \[0, 1\]"),
        ({"lam": []}, "empty"),
        ({"seeds": 0}, "at least 1"),
        ({"seeds": 10**12}, "limit"),
        ({"agents": [{"name": "bayes", "options": SWEEP}]}, "agents is 216,000, above the limit"),
        ({"data": {"source": "synthetic", **SIZES}}, "runs is 6,000,000, above the limit"),
        (
            {"agents": [{"name": "bayes", "options": {"k": range(1, 200)}}], "lam": [0, 0.1, 0.2]},
            "pairs",
        ),
        ({"environment": {"horizon": 10**8}}, "steps in a run is 100,000,000, above the limit"),
        ({"data": {"source": "adult", "split_seed": "run"}, "seeds": 999}, "its own data.*limit"),
        ({"format": 2}, "later fairgym"),
        ({"agents": ["thomson"]}, "Did you mean 'thompson'"),
        ({"agents": ["bayes(replan_evry=2)"]}, "Did you mean 'replan_every'"),
        ({"agents": ["bayes(lam=0.5)"]}, "set by the study"),
        ({"agents": [{"name": "bayes", "options": {"k": [1, 0]}}]}, r"bayes\(k=0\): k must be"),
        ({"agents": ["bayes(k=10000000)"]}, "limit"),
        ({"agents": [{"name": "bayes", "option": {}}]}, "Did you mean 'options'"),
        ({"agents": [{"name": "bayes", "label": "oracle"}]}, "two agents are called"),
        ({"agents": ["nowhere.py:A"]}, "does not exist"),
        ({"agents": ["nowhere:A"]}, "No module named"),
        ({"agents": ["fairgym_agents:Oracle"]}, "truth"),
    ],
)
def test_the_whole_study_is_checked_before_anything_is_written(here, change, message):
    with pytest.raises(fairgym.InputError, match=message):
        fairgym.run_study(small_study(**change), "out")
    assert not (here / "out").exists()


@pytest.mark.parametrize(
    "text",
    [
        "bayes(k=open('made', 'w'))",
        "bayes(4)",
        "bayes(k=1)(k=2)",
        "bayes(**{'k': 1})",
        "bayes(k=1",
        "a b",
    ],
)
def test_options_are_literals_only(here, text):
    with pytest.raises(fairgym.InputError, match="cannot read"):
        parse_agent(text)
    assert not (here / "made").exists()


def test_too_many_steps_are_refused_before_anyone_is_drawn(monkeypatch):
    monkeypatch.setattr("fairgym.data.dataset.draw_people", lambda *_: pytest.fail("drawn"))
    with pytest.raises(fairgym.InputError, match="steps in a run"):
        plan(small_study(environment={"horizon": 10**8, "arrivals": "replay"}))


def test_a_missing_extra_gives_the_install_command(here, monkeypatch):
    monkeypatch.setattr("fairgym_agents.rl.find_spec", lambda _: None)
    monkeypatch.setitem(__import__("sys").modules, "distributed", None)
    with pytest.raises(fairgym.InputError, match=r'pip install ".\[rl\]"'):
        fairgym.run_study(small_study(agents=["ppo"]), "out")
    with pytest.raises(fairgym.InputError, match=r'pip install ".\[dask\]"'):
        fairgym.run_study(small_study(), "out", scheduler="tcp://127.0.0.1:1")


@pytest.mark.parametrize("agent", ["fairgym_agents.paper:Thompson", fairgym_agents.Thompson])
def test_a_shipped_class_is_found_and_stored_by_its_public_name(here, no_figures, agent):
    """Releases up to 0.3.0 stored the first form."""
    results = fairgym.run_study(small_study(agents=[agent], seeds=1), "out", jobs=1)
    assert results.summary["agent"][0] == "Thompson"
    assert '"fairgym_agents:Thompson"' in (here / "out" / "study.toml").read_text()


def test_any_sequence_or_mapping_serves(here, no_figures):
    plain = {
        "lam": [0, 0.25],
        "seeds": [3],
        "agents": [{"name": "bayes", "options": {"k": [2, 3]}}],
    }
    plain |= {
        "data": {"source": "synthetic"},
        "environment": {"horizon": [5], "utility": [[1, 0], [0, 2]]},
    }
    expected = parse_study(plain, here).to_toml(here)
    others = {"lam": pd.Series(plain["lam"]), "seeds": deque([3]), "data": ChainMap(plain["data"])}
    for study in (config := OmegaConf.create(plain), plain | others):
        assert parse_study(study, here).to_toml(here) == expected
    assert len(fairgym.run_study(config, agents=OmegaConf.create(["random"]), jobs=1).runs) == 10
    env = gym.make("fairgym/Synthetic-v0", utility=config.environment.utility)
    assert env.unwrapped.problem.utility.tolist() == [[1, 0], [0, 2]]


def test_a_datasets_own_environment_overrides_the_studys_and_is_saved(here):
    with_environment = {"source": "synthetic", "environment": {"horizon": [7, 9], "history": 3}}
    shared = {"horizon": 5, "history": [0, 10], "feedback": "full"}
    study = parse_study({"data": ["fico", with_environment], "environment": shared}, here)
    (here / "saved.toml").write_text(study.to_toml(here))
    for version in (study, read_study(here / "saved.toml")):
        assert {s.label: (s.rules.horizon, s.rules.history) for s in version.settings()} == {
            "fico, history=0": (5, 0),
            "fico, history=10": (5, 10),
            "synthetic, horizon=7": (7, 3),
            "synthetic, horizon=9": (9, 3),
        }
        assert {s.rules.feedback for s in version.settings()} == {"full"}
        assert not any("environment" in s.data for s in version.settings())


@pytest.mark.parametrize(
    ("environment", "words"), [({"horizn": 5}, "Did you mean 'horizon'"), (5, "must be a table")]
)
def test_a_faulty_environment_of_a_dataset_is_named(environment, words):
    with pytest.raises(fairgym.InputError, match=rf"\[data.environment\].*{words}"):
        parse_study({"data": {"environment": environment}}, Path())


def test_the_oracles_that_limits_add_count_as_agents(here):
    quotas = {"name": "marginal", "options": {"quota": [q / 300 for q in range(1, 299)]}}
    study = {"lam": 0, "seeds": 1, "agents": [quotas], "data": "synthetic"}
    with pytest.raises(fairgym.InputError, match="an oracle for each limit, is 596, above"):
        fairgym.run_study(study, part="1/999999")
