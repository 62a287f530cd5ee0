"""Interruptions, deaths and clusters, with real processes."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import pandas as pd
import pytest
import sklearn

import fairgym
from samples import AGENT, QUIET, ROOT, WORLD, notebook, small_study

# Each run announces its process, then waits at a gate for as long as the test holds it shut.
GATED = f"""
import os, pathlib, time
{AGENT}
class Gated(Mine):
    def observe(self, x, action, outcome):
        self.t += 1
        folder = pathlib.Path(FOLDER)
        if self.t == 20 and len(list(folder.glob("out/runs/*.parquet"))) >= 3:
            (folder / f"{{os.getpid()}}.waiting").touch()
            while (folder / "gate").exists():
                time.sleep(0.02)

    def diagnostics(self):
        return {{"told": self.t}}

    def artifacts(self):
        return {{"luck": self.rng.bytes(8)}}

def first(policy, joint):
    return policy[0]
"""
STUDY = """
lam = [0.25]
seeds = 6
agents = ["gated.py:Gated", "thompson"]
data = "synthetic"
[environment]
horizon = 200
"""
TRAINING = """
[schedule]
episodes = 2
[metrics]
first = "gated.py:first"
"""


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


@contextmanager
def process(*line, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | options
    with subprocess.Popen(
        [sys.executable, *line], text=True, start_new_session=True, **options
    ) as child:
        try:
            yield child
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)


def study(*arguments, **options):
    return process("-c", QUIET, "run", "s.toml", "--out", "out", *arguments, **options)


def finish(child):
    output = child.communicate(timeout=180)[0]
    assert "Traceback" not in output
    return child.returncode, output


def gated_study(folder):
    (folder / "gated.py").write_text(f"FOLDER = {str(folder)!r}{GATED}")
    (folder / "s.toml").write_text(STUDY.replace("= 200", "= 100") + TRAINING)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    gated_study(folder := tmp_path_factory.mktemp("serial"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fairgym.report.page.write_page", lambda *_: None)
        return fairgym.run_study(folder / "s.toml", folder / "out", jobs=1).folder


@pytest.fixture
def undisturbed(here, no_figures, serial):
    gated_study(here)
    (here / "gate").touch()
    return contents(serial)


def contents(folder):
    results = fairgym.Results(folder)
    tables = (
        fairgym.load_results(folder),
        results.episodes(),
        results.policies(),
        results.contexts(),
    )
    artifacts = [results.artifacts("Gated", seed=seed) for seed in range(6)]
    return [table.to_csv() for table in tables], artifacts


def waiting(here):
    return until(lambda: [int(path.stem) for path in here.glob("*.waiting")])


def assert_resumes(here, undisturbed):
    (here / "gate").unlink()
    kept = {path: path.stat().st_mtime_ns for path in here.glob("out/runs/*.parquet")}
    assert len(kept) < 24
    fairgym.run_study("s.toml", "out", jobs=1)
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    assert contents("out") == undisturbed
    assert len(list(here.glob("out/runs/*"))) == 24


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_ctrl_c(here, undisturbed, jobs):
    with study(
        "--jobs", jobs, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as child:
        waiting(here)
        os.killpg(child.pid, signal.SIGINT)
        status, output = finish(child)
    assert status == 130 and "run the same command" in output
    assert re.search(r"Still running: .*Gated, lam=0.25, seed \d", output)
    assert_resumes(here, undisturbed)


def test_kill_9_leaves_no_worker_and_no_lock(here, undisturbed):
    with study("--jobs", "2") as child:
        workers = waiting(here)
        child.kill()
        until(lambda: not any(map(is_running, workers)))
    assert_resumes(here, undisturbed)


def test_a_dead_worker_costs_nothing_and_a_second_command_is_turned_away(here, undisturbed):
    with study("--jobs", "2") as child:
        worker = waiting(here)[0]
        with pytest.raises(fairgym.InputError, match="another fairgym command"):
            fairgym.compare(out="out")
        assert len(fairgym.write_report("out").missing) > 0
        assert "Partial results" in (here / "out" / "report.html").read_text()
        os.kill(worker, signal.SIGKILL)
        (here / "gate").unlink()
        assert finish(child)[0] == 0
    assert contents("out") == undisturbed


def test_a_full_disk(here, undisturbed, serial):
    """A limit on file size makes a write fail midway, as a full disk does."""
    limit = max(path.stat().st_size for path in serial.glob("runs/*")) - 200
    (here / "gate").unlink()
    with study(
        "--jobs", "2", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    ) as child:
        status, output = finish(child)
    assert status == 1 and "File too large" in output
    assert not list(here.glob("out/runs/.*"))
    (here / "gate").touch()
    assert_resumes(here, undisturbed)


FAULTY = f"""
import os
{AGENT}
class Raises(Mine):
    def observe(self, x, action, outcome):
        self.t += 1
        1 / (self.t - 8)

class Invalid(Mine):
    def policy(self):
        return np.full(self.n, 0.5 if self.t < 3 else np.nan)

class Exits(Mine):
    def policy(self):
        os._exit(3)
"""


def test_a_faulty_agent_fails_its_own_runs_alone(here):
    (here / "bad.py").write_text(FAULTY)
    agents = '"bad.py:Raises", "bad.py:Invalid", "bad.py:Exits"'
    (here / "s.toml").write_text(STUDY.replace('"gated.py:Gated"', agents).replace("= 6", "= 1"))
    with study("--jobs", "2") as child:
        status, output = finish(child)
    assert status == 1 and "3 of 6 runs failed" in output
    kept = {
        run["agent"]: run
        for run in (json.loads(p.read_text()) for p in here.glob("out/failures/*"))
    }
    assert kept["Raises"]["step"] == 7 and "1 / (self.t - 8)" in kept["Raises"]["traceback"]
    assert kept["Invalid"]["step"] == 3 and "NaN" in kept["Invalid"]["error"]
    assert "died" in kept["Exits"]["error"]
    assert fairgym.Results("out").runs["agent"].tolist() == ["thompson", "accept-all", "oracle"]


@contextmanager
def cluster(folder, workers, **options):
    """A scheduler and workers on loopback, in a folder with neither the agent nor the results."""
    pytest.importorskip("distributed")
    folder.mkdir()
    quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, **options}
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        line = ["-m", "dask", "scheduler", *loopback, "--port", "0", "--scheduler-file", "s.json"]
        scheduler = stack.enter_context(process(*line, **quiet))
        until(
            lambda: (folder / "s.json").exists() and (folder / "s.json").read_text().endswith("}")
        )
        address = json.loads((folder / "s.json").read_text())["address"]
        line = ["-m", "dask", "worker", address, *loopback, "--nthreads", "1", "--no-nanny"]
        yield (
            address,
            scheduler,
            [stack.enter_context(process(*line, **quiet)) for _ in range(workers)],
        )


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_numbers(here, undisturbed):
    with (
        cluster(here / "elsewhere", 2) as (address, _, workers),
        study("--scheduler", address) as child,
    ):
        victim = waiting(here)[0]
        assert victim in [worker.pid for worker in workers]
        (here / "gated.py").unlink()
        os.kill(victim, signal.SIGKILL)
        (here / "gate").unlink()
        assert finish(child)[0] == 0
    assert contents("out") == undisturbed


STUCK = f"""
import ctypes, time
{AGENT}
class Stuck(Mine):
    def policy(self):
        time.sleep(9999)

class Unbuilt(Mine):
    def __init__(self, problem, *, lam, rng):
        ctypes.PyDLL(None).sleep(9999)  # in C, holding the interpreter's lock
"""


def stuck_study(here, agents='"stuck.py:Stuck", "stuck.py:Unbuilt"'):
    (here / "stuck.py").write_text(STUCK)
    (here / "s.toml").write_text(STUDY.replace('"gated.py:Gated"', agents).replace("= 6", "= 1"))


@pytest.mark.parametrize("where", ["one job", "two jobs", "a cluster"])
def test_a_timeout_fails_the_stuck_runs_alone(here, where):
    stuck_study(here)
    with ExitStack() as stack:
        flags = ["--jobs", "1" if where == "one job" else "2"]
        if where == "a cluster":
            flags = ["--scheduler", stack.enter_context(cluster(here / "elsewhere", 2))[0]]
        status, output = finish(stack.enter_context(study(*flags, "--timeout", "3")))
    assert status == 1 and "2 of 5 runs failed" in output
    assert all(
        f"{name}, lam=0.25, seed 0: it timed out after 3 s" in output
        for name in ("Stuck", "Unbuilt")
    )
    assert all("stuck.py" in path.read_text() for path in here.glob("out/failures/*"))


def test_a_long_run_is_named_beside_the_bar(here):
    stuck_study(here, '"stuck.py:Stuck"')
    hasty = QUIET.replace("sys.exit", "fairgym.runner.progress.LONG_WAIT = 0.5\nsys.exit")
    line = "-c", hasty, "run", "s.toml", "--jobs", "1"
    with (here / "log").open("w") as log, process(*line, stdout=log):
        assert until(lambda: "running Stuck, lam=0.25, seed 0 (" in (here / "log").read_text())


def test_an_error_after_the_last_step_fails_that_run_alone(here, no_figures, monkeypatch):
    def encode(log, about, learned):
        return real(log, about, learned) if about.settings.seed else 1 / 0

    real = fairgym.runner.execution.encode_run
    monkeypatch.setattr("fairgym.runner.execution.encode_run", encode)
    with pytest.raises(fairgym.RunsFailed, match=r"3 of 6.*\n.*seed 0: ZeroDivision") as caught:
        fairgym.run_study(small_study(), "out", jobs=1)
    assert caught.value.results.runs["seed"].tolist() == [1, 1, 1]


def test_a_cluster_with_no_worker_left_says_so_and_stops(here, undisturbed):
    brief = os.environ | {"FAIRGYM_WORKER_WAIT": "2"}
    with (
        cluster(here / "elsewhere", 1) as (address, _, (worker,)),
        study("--scheduler", address, env=brief) as child,
    ):
        waiting(here)
        worker.kill()
        status, output = finish(child)
    assert status == 2 and "worker is gone: waiting 2 s" in output and "no worker for 2 s" in output
    assert_resumes(here, undisturbed)


def test_a_worker_with_another_fairgym_is_refused(here):
    shutil.copytree(ROOT / "fairgym", here / "other" / "fairgym")
    with (here / "other" / "fairgym" / "envs" / "recorder.py").open("a") as file:
        file.write("# edited\n")
    stuck_study(here, '"random"')
    other = os.environ | {"PYTHONPATH": str(here / "other")}
    with (
        cluster(here / "elsewhere", 1, env=other) as (address, _, _),
        study("--scheduler", address) as child,
    ):
        status, output = finish(child)
    assert status == 2 and "Install the same on every worker" in output
    assert not list(here.glob("out/runs/*"))


def test_a_cluster_gets_the_data_once(here, no_figures, monkeypatch):
    distributed, sent = pytest.importorskip("distributed"), []

    def submit(client, function, *arguments, **options):
        sent.extend(len(each) for each in arguments if isinstance(each, bytes))
        return real(client, function, *arguments, **options)

    real = distributed.Client.submit
    monkeypatch.setattr(distributed.Client, "submit", submit)
    big = small_study(data={"source": "synthetic", "n_x": 20_000}, agents=["random"], lam=0)
    with cluster(here / "elsewhere", 1) as (address, _, _):
        assert len(fairgym.run_study(big, "out", scheduler=address).runs) >= 6
    assert 640_000 < max(sent) < sum(sent) < 1.1 * max(sent)


def test_a_lost_scheduler_stops_the_study_and_loses_nothing(here, undisturbed):
    impatient = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
    with (
        cluster(here / "elsewhere", 2) as (address, scheduler, _),
        study("--scheduler", address, env=impatient) as child,
    ):
        waiting(here)
        scheduler.kill()
        status, output = finish(child)
    assert status == 2 and "scheduler was lost" in output
    assert_resumes(here, undisturbed)


def test_a_run_has_one_thread_in_libraries_that_its_agent_loads(here):
    (here / "mine.py").write_text(
        AGENT.replace(
            "        self.n, ", "        import sklearn.ensemble\n        self.n, "
        ).replace(
            "self.t += 1",
            "import threadpoolctl\n        "
            "assert {each['num_threads'] for each in threadpoolctl.threadpool_info()} == {1}",
        )
    )
    line = "compare --data synthetic --agent mine.py:Mine --lam 0 --seeds 1 --steps 2 --jobs 1"
    lazy = QUIET.replace("sys.exit", "fairgym.runner.plan._try_options = lambda *_: []\nsys.exit")
    many = os.environ | {"OMP_NUM_THREADS": "2"}
    assert subprocess.run([sys.executable, "-c", lazy, *line.split()], env=many).returncode == 0


def test_scikit_learns_settings_and_worlds_reach_a_cluster(here, no_figures):
    check = "import sklearn\n        assert sklearn.get_config()['transform_output'] == 'pandas'"
    (here / "mine.py").write_text(AGENT.replace("self.t += 1", check))
    (here / "world.py").write_text(WORLD)
    sources = {"file": "world.py:Mine", "class": notebook(WORLD), "instance": notebook(WORLD)(at=3)}
    data = [{"source": source, "label": label} for label, source in sources.items()]
    worlds = small_study(data=data, agents=["random"], seeds=1)
    with (
        cluster(here / "elsewhere", 1) as (address, _, _),
        sklearn.config_context(transform_output="pandas"),
    ):
        found = fairgym.run_study(small_study(agents=["mine.py:Mine"], seeds=1), scheduler=address)
        remote = fairgym.run_study(worlds, "remote", scheduler=address)
    assert found.missing.empty and "Mine" in found.runs["agent"].tolist()
    pd.testing.assert_frame_equal(remote.runs, fairgym.run_study(worlds, "serial", jobs=1).runs)


def test_oracles_fitted_by_workers_are_those_that_one_process_fits(here, monkeypatch, no_figures):
    monkeypatch.setattr("fairgym.runner.run.BRIEF_STEPS", 0)
    for name, shipped in {"TREES": 200, "FOLDS": 3, "MOST_COMPARED": 12_000}.items():
        monkeypatch.setattr(f"fairgym.data.wide.fitting.{name}", shipped)  # as workers have them
    study = {"agents": "random", "lam": 0.25, "seeds": 2, "steps": 20, "split_seed": "run"}
    two, one = (fairgym.compare("german", **study, jobs=n, out=str(n)).runs for n in (2, 1))
    columns = ["agent", "seed", "regret", "value"]
    assert one[columns].equals(two[columns]) and one["regret"].nunique() > 2
