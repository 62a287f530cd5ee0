"""A user's world in a study."""

import os
import sys
import tomllib
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import fairgym
import reference
from fairgym import cli
from fairgym.plugins.agents import catalogue
from samples import WORLD, notebook

pytestmark = pytest.mark.usefixtures("here", "no_figures")
SMALL = {"lam": 0.25, "seeds": 1, "steps": 20, "jobs": 1, "progress": False}
HEARING = f"{WORLD}\n    def decided(self, x, y, z, action):\n        self.at += action\n"
EVEN = np.full((2, 2, 2), 1 / 8)


def compare(world, agents=("random",), **settings):
    return fairgym.compare(world, agents, **SMALL | settings)


def falls_at(results):
    """By setting, the first step after the fall."""
    steps = fairgym.load_results(results).query("favourable_rate_1 < 0.59")
    return steps.groupby("setting", sort=False)["t"].min().to_dict()


def files(results):
    return set(results.runs["file"])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"history": 30, "history_rule": "harsh", "group_visible": True, "p": 2},
        {"round_size": 20, "learn_until": 40, "criterion": "demographic-parity"},
    ],
)
def test_a_constant_world_gives_the_figures_of_synthetic(settings):
    joint = reference.random_joint(0)

    class Constant:
        def joint(self, t):
            return joint

    agents = ["thompson", "marginal(quota=0.4)"]
    ours = compare(Constant, agents, steps=60, out="ours", **settings)
    theirs = compare("synthetic", agents, joint=joint, steps=60, out="theirs", **settings)
    expected = fairgym.load_results(theirs).drop(columns="setting")
    pd.testing.assert_frame_equal(
        fairgym.load_results(ours)[expected.columns], expected, atol=1e-12
    )
    pd.testing.assert_frame_equal(*(run.groups.drop(columns="setting") for run in (ours, theirs)))
    (frontier,) = ours.details.settings["Constant"].frontiers.values()
    (synthetics,) = theirs.details.settings["synthetic"].frontiers.values()
    np.testing.assert_allclose(frontier, synthetics, atol=1e-12)


class Lending:
    """ml-fairness-gym's model, from its description. A context is a score."""

    repayment = np.array([0.1, 0.2, 0.45, 0.6, 0.65, 0.7, 0.7])

    def __init__(self):
        self.people = np.array([[0, 1, 1, 2, 3, 3, 0], [1, 1, 2, 3, 3, 0, 0]]).T  # [score, z]

    def joint(self, t):
        outcomes = np.stack([1 - self.repayment, self.repayment], axis=1)
        return self.people[:, None] * outcomes[..., None] / self.people.sum()

    def decided(self, x, y, z, action):
        self.people[x, z] -= 1
        self.people[min(max(x + action * (2 * y - 1), 0), 6), z] += 1


def test_lending_written_as_a_world_is_lending():
    rules = {"group_visible": True, "utility": [[0, -1], [0, 1]], "feedback": "full"}
    pool = Lending().people.T
    ours = compare(Lending, ["thompson"], steps=60, seeds=2, **rules)
    assert ours.details.by_value() == ["Lending"]

    # Make the real pool meet the world's people: a draw names a person, and holds their luck.
    for (agent, _), log in fairgym.load_results(ours).groupby(["agent", "seed"]):
        if agent not in ("accept-all", "oracle"):
            continue
        arrivals = gym.make("fairgym/Lending-v0", pool=pool, **rules).unwrapped.pool
        for step in log.itertuples():
            truth = arrivals.joint()
            best = fairgym.solve(truth, 0.25, utility=rules["utility"]).value
            assert step.value + step.regret == pytest.approx(best, abs=1e-9)
            assert agent != "oracle" or step.regret < 1e-9
            assert step.favourable_rate_1 == pytest.approx(truth[:, 1, 1].sum() / 0.5)
            arrivals.meet(arrivals._states.index(step.x) + 0.99 * (1 - step.y))
            arrivals.hear(step.action)

    # And left to its own luck, each ends with the same pool on average.
    def last_rates(name, **data):
        envs = gym.make_vec(name, 150, horizon=61, group_visible=True, **data)
        envs.reset(seed=0)
        for _ in range(60):
            envs.step(np.ones(150, int))
        return envs.truth[:, :, 1].sum(axis=(1, 2))

    real = last_rates("fairgym/Lending-v0", pool=pool)
    written = last_rates("fairgym/World-v0", world=Lending())
    assert abs(real.mean() - written.mean()) < 3 * real.std() * np.sqrt(2 / 150)
    assert abs(real.mean() - Lending().joint(0)[:, 1].sum()) > 5 * real.std() / np.sqrt(150)


def test_a_world_goes_wherever_data_goes(here, capsys):
    (here / "mine.py").write_text(WORLD)
    cls = notebook(WORLD)
    assert falls_at(compare(cls)) == {"Mine": 10}
    assert falls_at(compare(cls(at=4))) == {"Mine": 4}
    assert falls_at(compare("mine:Mine(at=6)")) == {"Mine(at=6)": 6}
    assert falls_at(compare(cls, options={"at": [3, 5]})) == {"Mine, at=3": 3, "Mine, at=5": 5}
    line = "compare --data mine.py:Mine(at=7) --agent random --steps 9 --seeds 1 --lam 0 --jobs 1"
    assert cli.main(line.split()) == 0
    assert falls_at(fairgym.Results("results/compare")) == {"Mine(at=7)": 7}
    assert fairgym.Results("results/compare").groups["group"].unique().tolist() == ["007", "NA"]

    assert cli.main(["describe", "--data", "mine.py:Mine(at=0)"]) == 0
    assert "NA: 50.0% of people, 35.0% favourable" in capsys.readouterr().out
    assert fairgym.describe(cls, options={"at": 0}) == fairgym.describe(cls(at=0))


def test_two_classes_of_one_name_are_two_worlds():
    other = notebook(WORLD.replace("at=10", "at=2"))
    data = [{"source": notebook(WORLD), "label": "a"}, {"source": other, "label": "b"}]
    study = {"data": data, "agents": "random", "seeds": 1, "lam": 0, "environment": {"horizon": 12}}
    assert falls_at(fairgym.run_study(study, jobs=1, progress=False)) == {"a": 10, "b": 2}


STUDY = """
agents = ["thompson"]
lam = 0.25
seeds = 2
[data]
source = "code/mine.py:Mine(fall=0.2)"
options = {at = [3, 5]}
environment = {horizon = 12}
"""


def test_a_study_file_sweeps_options_on_workers_in_parts_and_from_its_stored_copy(here):
    (here / "code").mkdir()
    (here / "code" / "fall.py").write_text("STEP = 0")
    code = HEARING.replace("good[:, 1] -=", "import fall; t += fall.STEP; good[:, 1] -=")
    (here / "code" / "mine.py").write_text(code)
    (here / "s.toml").write_text(STUDY)
    whole = fairgym.run_study("s.toml", jobs=1, timeout=300, progress=False)
    assert whole.details.by_value() == ["Mine(fall=0.2), at=3", "Mine(fall=0.2), at=5"]
    for part in "12":
        fairgym.run_study("s.toml", part, part=f"{part}/2", jobs=1, progress=False)
    merged = fairgym.merge(["1", "2"], "merged")
    pd.testing.assert_frame_equal(fairgym.load_results(merged), fairgym.load_results(whole))
    again = fairgym.run_study("merged/study.toml", jobs=1, progress=False)
    pd.testing.assert_frame_equal(again.runs, whole.runs)
    assert "mine" not in sys.modules and "fall" not in sys.modules


def test_editing_a_world_runs_it_again(here, capsys):
    (here / "late.py").write_text("AT = 10")
    (here / "mine.py").write_text(WORLD.replace("t >= self.at", "t >= __import__('late').AT"))
    first = compare("mine.py:Mine")
    compare("mine.py:Mine", progress=True)
    assert "3 stored, 0 to do" in capsys.readouterr().out
    (here / "late.py").write_text("AT = 11")  # which no import statement names
    assert falls_at(compare("mine.py:Mine")) == {"Mine": 11}
    (here / "mine.py").write_text(WORLD.replace("t >= self.at", "t > self.at + 1"))
    edited = compare("mine.py:Mine", progress=True)
    assert "The world Mine runs again" in capsys.readouterr().out
    assert falls_at(edited) == {"Mine": 12} and not files(edited) & files(first)
    assert not files(compare("mine.py:Mine(at=11)")) & files(edited)


def test_a_notebooks_world_is_known_by_its_code_and_state():
    cls = notebook(f"{WORLD}    version = 1\n")
    by_instance = files(compare(cls(at=3)))
    assert files(compare(cls(at=3))) == by_instance
    assert not files(compare(cls(at=4))) & by_instance
    cls = notebook(WORLD)
    by_class = files(compare(cls))
    gym.make("fairgym/World-v0", world=cls())
    assert files(compare(cls)) == files(compare(notebook(f"\n\n{WORLD}"))) == by_class
    assert not files(compare(notebook(WORLD.replace(">=", ">")))) & by_class


def test_a_file_that_an_option_names_counts(here):
    (here / "mine.py").write_text(WORLD.replace("= at,", "= int(np.loadtxt(at)),"))
    for at in (3, 4):
        (here / "at.txt").write_text(str(at))
        assert [*falls_at(compare("mine.py:Mine(at='at.txt')")).values()] == [at]


def test_the_stored_study_of_an_instance_does_not_run_its_class_instead():
    folder = compare(notebook(WORLD)(at=3)).folder
    assert tomllib.loads((folder / "study.toml").read_text())["data"]["label"] == "Mine"
    assert falls_at(fairgym.merge([folder])) == {"Mine": 3}
    with pytest.raises(fairgym.InputError, match="given from Python, as an instance"):
        fairgym.run_study(folder / "study.toml")


def test_a_package_registers_a_world_by_entry_point(here, command):
    info = here / "site" / "theirs-1.0.dist-info"
    info.mkdir(parents=True)
    (here / "site" / "theirs.py").write_text(WORLD)
    (info / "METADATA").write_text("Name: theirs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[fairgym.worlds]\nslump = theirs:Mine\n")
    (here / "slump").mkdir()  # A folder of that name is no table.
    path = [str(here / "site"), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, path))}
    assert "The world Mine: 3 contexts" in command("describe", "--data", "slump", env=env).stdout
    assert "Did you mean 'slump'" in command("describe", "--data", "slumb", env=env).stderr


def test_a_table_may_have_a_worlds_name(here):
    table = pd.DataFrame(
        {"a": [0, 1, 2] * 99, "y": [0, 1] * 148 + [1], "z": ["p"] * 97 + ["q"] * 200}
    )
    table.to_csv(here / "loans(1)", index=False)
    assert "Rows: 297 kept" in fairgym.describe(
        "loans(1)", outcome="y", favourable=1, sensitive="z"
    )


def test_all_agents_meet_the_same_luck():
    class Random:
        def reset(self, rng):
            self.rng = rng

        def joint(self, t):
            return self.rng.dirichlet(np.ones(8)).reshape(2, 2, 2)

    results = compare(Random, ["thompson"], seeds=2, feedback="full", history=5)
    steps = fairgym.load_results(results, ["x", "y", "z", "share_0"]).drop(columns="agent")
    assert len(steps.drop_duplicates()) == 2 * 20 == steps["share_0"].nunique()
    assert len(results.details.settings["Random"].frontiers) == 2


SIDE_BY_SIDE = f"""
HEARD = []
{WORLD}
    def decided(self, x, y, z, action):
        HEARD.append(y)
        assert len(HEARD) <= 20  # No earlier run has left any.

class Spy:
    def __init__(self, problem, *, lam, rng):
        pass

    def policy(self):
        return [float(bool(HEARD))] * 3

    def observe(self, x, action, outcome):
        assert outcome is None
"""


def test_an_agent_shares_no_variable_with_a_world_in_its_own_file_or_notebook(here):
    (here / "both.py").write_text(SIDE_BY_SIDE)
    cell = notebook(SIDE_BY_SIDE).joint.__globals__
    for world, agent in [("both.py:Mine", "both.py:Spy"), (cell["Mine"](), cell["Spy"])]:
        assert compare(world, [agent]).runs.set_index("agent").loc["Spy", "labels"] == 0


class OwnLoop:
    def __init__(self, problem, *, lam, rng):
        self.chances = np.ones(problem.n_x)

    def policy(self):
        return self.chances

    def learn(self, env, steps):
        assert not any(hasattr(env, name) for name in ("truth", "pool", "dynamics"))
        env.reset()
        for _ in range(steps + 5):
            env.step(1)


def test_every_agent_plays_or_is_refused():
    extras = {"ppo", "dqn", "reduction"}
    agents = [*catalogue().keys() - extras - {"bayes-optimal", "farsighted-oracle"}, OwnLoop]
    with pytest.warns(UserWarning, match="farsighted foresees only.*plays as thompson"):
        results = compare(notebook(HEARING), agents, history=10, learn_until=15)
    runs = results.runs.set_index("agent")
    assert runs.loc["oracle", "regret"] == 0 and runs["value"].notna().all()
    assert runs.loc["OwnLoop", "value"] == runs.loc["accept-all", "value"]


@pytest.mark.parametrize(
    ("world", "settings", "message"),
    [
        ("mine.py:Mine", {"agents": ["bayes(limit=0.1, confidence=0.9)"]}, "a truth that stays"),
        ("mine.py:Mine", {"agents": ["bayes-optimal"]}, "needs a synthetic problem"),
        ("mine.py:Mine", {"agents": ["farsighted-oracle"]}, "cannot foresee"),
        ("mine.py:Mine", {"arrivals": "replay"}, "'iid', not 'replay'"),
        ("mine.py:Mine", {"history_rule": "log"}, "is for a decision log"),
        ("mine.py:Mine", {"at": 3}, r"at is no setting.*options=\{'at'"),
        ("mine.py:Mine", {"outcome": "y"}, "outcome is for other data"),
        ("mine.py:Mine", {"options": 3}, "options must be a table"),
        ("mine.py:Mine", {"options": {"at": []}}, "at is an empty list"),
        ("mine.py:Mine", {"options": {"at": print}}, "pass the instance"),
        ("mine.py:Mine(at=1)", {"options": {"at": 2}}, "given twice"),
        ("mine.py:Mine(att=1)", {}, "option of Mine: 'att'. Did you mean 'at'"),
        ("mine.py:Mine(5)", {}, "cannot read the options"),
        ("mine.py:Mine(at='x')", {}, r"step 0: joint\(\) raised TypeError.*mine.py, line 10"),
        ("mine.py:Mine(at=0, fall=1)", {}, "Mine fails at step 0: its joint has the negative"),
        ("mine.py:Mien", {}, "Did you mean 'Mine'"),
        ("mine.py", {}, "name the class in the world file too"),
        ("gone.py:Mine", {}, "the world file gone.py does not exist"),
        ("synthetic(n_x=3)", {}, "synthetic is no world"),
        ("slump(at=3)", {}, "unknown world 'slump'"),
        (OwnLoop, {}, r"the world OwnLoop needs a method joint\(t\)"),
        (Lending(), {"options": {"at": 2}}, "built already"),
        (object(), {}, r"or a world with a method joint\(t\)"),
    ],
)
def test_a_mistake_stops_the_study_before_it_runs(here, world, settings, message):
    (here / "mine.py").write_text(HEARING)
    with pytest.raises(fairgym.InputError, match=message):
        compare(world, **settings)
    assert not (here / "results").exists()


def test_a_bad_joint_fails_its_own_runs():
    with pytest.raises(
        fairgym.RunsFailed, match=r"fall=0.5: random.*0: the world Mine fails at step 10"
    ) as caught:
        compare(notebook(WORLD), options={"fall": [0.1, 0.5]})
    results = caught.value.results
    assert set(results.runs["setting"]) == {"Mine, fall=0.1"}
    assert results.missing[["setting", "step"]].values.tolist() == [["Mine, fall=0.5", 10]] * 3


def test_a_group_that_comes_later_brings_no_warning():
    world = SimpleNamespace(joint=lambda t: EVEN * ([1, 1] if t > 2 else [2, 0]))
    assert compare(world).details.notes["SimpleNamespace"].warnings == []


def test_a_world_that_is_built_by_unseeded_chance_fails():
    cls = notebook(WORLD.replace("= at, fall,", "= 0, fall * np.random.random(),"))
    with pytest.raises(fairgym.RunsFailed, match="another first joint each time"):
        compare(cls)


def test_the_last_policy_and_the_frontier_are_of_the_last_steps_truth():
    good_first = np.array([[[0.0], [0.9]], [[0.1], [0.0]]])

    class Jumping:
        def joint(self, t):
            return {0: EVEN[..., :1] * 2, 20: good_first[::-1]}.get(t, good_first)

    details = compare(Jumping).details.settings["Jumping"]
    shares = {level: sums.tolist() for (_, level), sums in details.policies[0.25, "oracle"].items()}
    assert shares == {"0": [0.9, 0.9], "1": [0.1, 0.0]}
    assert {utility for line in details.frontiers.values() for _, utility in line} == {1.0}
    assert (details.world, details.ranked_by) == ("Jumping", "regret")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("", "", None),
        ("/ 6", "/ (6 + (t == 40))", "step 40: its joint must sum to 1"),
        ("/ 6", "/ (6 + (t < 0))", "step -200, in the history: .*everyone accepted"),
        ("self.at += action", "self.fall += 0.01 * action", "negative number"),
        ("self.at += action", "self.at += 1 / (1 - action)", r"decided\(\) raised ZeroDivision"),
        ("self.at += action", "self.fall = np.random.random() / 4", "not reproducible.*step 10"),
        ("self.at += action", "self.seen += [x]; self.at = len(self.seen) - 9", "AttributeError"),
        ("self.at += action", "SEEN.append(x); self.fall = len(SEEN) / 1e5", "not in the class"),
        ("= at, fall,", "= 0, fall * np.random.random(),", "another first joint"),
        ("def joint", "def truth", r"needs a method joint\(t\)"),
    ],
)
def test_check_world_says_what_is_wrong(old, new, message):
    cls = notebook(f"SEEN = []{HEARING.replace(old, new) if old else HEARING}")
    if message is None:
        assert (
            fairgym.check_world(cls, steps=50, at=3) is fairgym.check_world(cls(), steps=5) is None
        )
        return
    with pytest.raises(fairgym.InputError, match=message):
        fairgym.check_world(cls, steps=80)
