"""Whole jobs from Python: run a study and report on it."""

import hashlib
import inspect
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import pandas as pd

from fairgym.core import checks
from fairgym.core.objective import Scoring
from fairgym.core.settings import build, manual, take
from fairgym.data import registry
from fairgym.data.table.source import Table, as_frame
from fairgym.envs.rules import Rules
from fairgym.runner import parts
from fairgym.runner.local import WorkerPool, generators_kept
from fairgym.runner.plan import make_plan
from fairgym.runner.run import Workers, complete
from fairgym.store.folder import claim, failure_path, home_of, outputs_restored, write_atomically
from fairgym.store.results import Results
from fairgym.study import grid, spec
from fairgym.study.schedule import Schedule

PathLike = str | os.PathLike[str]
_FAILURES_SHOWN = 5
# What the command does with the results as soon as there are any, before they are drawn.
before_drawing = ContextVar[Callable[[Results], None] | None]("before_drawing", default=None)


class RunsFailed(RuntimeError):
    """Some runs failed. `results` holds the others, already reported; None if there are none."""

    def __init__(self, message: str, results: Results | None = None) -> None:
        super().__init__(message)
        self.results = results


def compare(
    data: PathLike | pd.DataFrame = registry.DEFAULT,
    agents: Sequence[str | type | Mapping[str, Any]] = spec.DEFAULT_AGENTS,
    *,
    lam: float | Sequence[float] = spec.DEFAULT_LAM,
    seeds: int | Sequence[int] = spec.DEFAULT_SEEDS,
    steps: int | None = None,
    arrivals: str | None = None,
    feedback: str = Rules.feedback,
    jobs: int | None = None,
    out: PathLike = "results/compare",
    progress: bool = True,
    timeout: float | None = None,
    **settings: Any,
) -> Results:
    """Run agents beside accept-all and the oracle, as `fairgym compare` does.

    Args:
        data: a built-in name, a table's path, or a DataFrame (saved with the results).
        agents: each a text such as "bayes(k=32)", a class, or {"name": either, "options": {...}}.
        lam: the weights of balance to try.
        seeds: how many, or which.
        steps, arrivals, feedback: the environment's horizon, arrivals and feedback.
        jobs, out, progress, timeout: as in `run_study`.
        settings: any other key of a study's [data], [environment], [scoring] or [schedule], such
            as `cohort`, `outcome`, `utility`, `p` or `round_size`.
    """
    if steps is not None and "horizon" in settings:
        raise checks.InputError("give steps or horizon, not both")
    rules = {"feedback": feedback, "arrivals": arrivals, "horizon": steps} | take(Rules, settings)
    scoring, schedule = take(Scoring, settings), take(Schedule, settings)
    if isinstance(data := as_frame(data), pd.DataFrame):
        from fairgym.data.table.files.saved import as_parquet

        table = build(Table, {"data": data, **grid.first_point(settings)}, "table option")
        table.load()  # A mistake should leave no file behind.
        content, changed = as_parquet(data, table)
        data = Path(out) / f"data-{hashlib.sha256(content).hexdigest()[:12]}.parquet"
        write_atomically(data, content)
        settings |= changed
    study = {
        "lam": lam,
        "seeds": seeds,
        "agents": agents,
        "data": {"source": data, **settings},
        "environment": rules,
        "scoring": scoring,
        "schedule": schedule,
    }
    return run_study(study, out, jobs=jobs, progress=progress, timeout=timeout)


def run_study(
    study: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    agents: Sequence[str | type | Mapping[str, Any]] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    timeout: float | None = None,
    part: str | None = None,
) -> Results:
    """Do the runs of a study that `out` still lacks, and write its report, as `fairgym run` does.

    Args:
        study: a study file's path, a dictionary with the same keys, or the name of a shipped
            study: "suite" or "suite-quick".
        out: the results folder; by default results/NAME for NAME.toml, or the folder that a stored
            study file is in.
        agents: more to run beside the study's own, as in `compare`.
        jobs: worker processes, by default one a core; 1 runs in this process.
        scheduler: the address of a Dask scheduler to run on instead.
        progress: print notes, and show a progress bar.
        timeout: seconds after which a run is stopped, and fails.
        part: "I/N" does the I-th of N shares of the runs, and writes no report; see `merge`. Its
            folder is results/NAME-part-I-of-N by default.

    Raises:
        InputError: before anything runs, if the study is faulty.
        RunsFailed: after all else has finished, if any run failed.
    """
    say, share = _speaker(progress), None if part is None else parts.Part.read(part)
    if jobs is not None and checks.whole("jobs", jobs) and scheduler is not None:
        raise checks.InputError("give jobs or scheduler, not both: a cluster has its own workers")
    if timeout is not None:
        timeout = checks.number("timeout", timeout, 0.001, 1e8)
    more = [agents] if isinstance(agents, str | type | Mapping) else agents
    if isinstance(study, Mapping):
        parsed, default = spec.parse_study(study, Path(), more), Path("results/study")
    else:
        path = spec.find_study(Path(study))
        parsed, default = spec.read_study(path, more), home_of(path) or Path("results") / path.stem
    if share:
        default = default.with_name(
            f"{default.name or 'study'}-part-{share.number}-of-{share.parts}"
        )
    folder = default if out is None else Path(out)
    parsed.to_toml(folder)  # A study that cannot be stored should not be planned first.
    with generators_kept():
        plan = make_plan(parsed, say, try_users_agents=timeout is None)  # That could hang too.
    plan = share.of(plan) if share else plan
    found = dict.fromkeys(warning for notes in plan.notes.values() for warning in notes.warnings)
    for warning in () if progress else found:
        warnings.warn(warning, stacklevel=2)
    with claim(folder), generators_kept(), closing(WorkerPool(jobs)) as processes:
        workers = Workers(processes, scheduler, timeout)
        failures = complete(parsed, plan, folder, workers, say, progress)
        results = None
        if len(failures) < len(plan.tasks):
            results = Results(folder) if share else _report(folder, processes)
    if results is not None and not failures:
        return results
    lines = [f"{len(failures):,} of {len(plan.tasks):,} runs failed:"]
    for run, failure in failures[:_FAILURES_SHOWN]:
        step = "" if failure.step is None else f", step {failure.step}"
        lines.append(f"  {run.in_words()}{step}: {failure.error}")
    lines.append(f"Each one's traceback is in {failure_path(folder, 'run').parent}")
    raise RunsFailed("\n".join(lines), results)


def _speaker(progress: bool) -> Callable[[str], None]:
    def say(text: str) -> None:
        if progress:
            encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # cp1252 has no λ.
            print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)

    return say


def merge(folders: Sequence[PathLike], out: PathLike = "results/merged") -> Results:
    """Join the folders of a study's parts into what one run would have given, with its report.

    Raises:
        InputError: before anything is written, if they are of different studies.
        RunsFailed: after the report, if some run is in none of them.
    """
    given = [folders] if isinstance(folders, str | os.PathLike) else folders
    paths, out = [Path(each) for each in given], Path(out)
    study_parts = parts.Parts(paths)
    with claim(out), closing(WorkerPool(None)) as processes:
        study_parts.join(out, _speaker(True))
        results = _report(out, processes)
    if lacking := len(results.missing):
        failed = results.missing["error"].notna().sum()
        total = len(study_parts.manifest.runs)
        raise RunsFailed(
            f"{lacking:,} of {total:,} runs are in no part, and {failed:,} of those "
            "failed. Finish the parts, and merge again.",
            results,
        )
    return results


def write_report(folder: PathLike) -> Results:
    """Rebuild a folder's tables, figures and report.html from the runs that have finished."""
    with closing(WorkerPool(None)) as processes:
        return _report(folder, processes)


def _report(folder: PathLike, processes: WorkerPool) -> Results:
    from fairgym.report.page import write_page

    results = Results(folder)
    if show := before_drawing.get():
        show(results)
    with outputs_restored(results.folder):
        write_page(results, processes, processes.jobs - 1)
    return results


def describe(data: PathLike | pd.DataFrame, **options: Any) -> str:
    """How a table is understood: rows, bins, contexts, groups, the truth and warnings.

    `data` is a built-in name; a pandas, Polars or Arrow table; or the path of delimited text, an
    ARFF, xlsx, Stata, SPSS, SAS or Parquet file, or a folder of Parquet files.
    """
    return registry.find_source(data, options).load().description()


describe.__doc__ = f"{inspect.getdoc(describe)}\n\n{manual(Table)}"
