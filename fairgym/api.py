"""Whole jobs from Python: run a study and report on it."""

import hashlib
import inspect
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import pandas as pd

from fairgym.core import checks
from fairgym.core.objective import Scoring
from fairgym.core.settings import Options, build, manual, plain, take
from fairgym.data import registry
from fairgym.data.table.source import Table, as_frame
from fairgym.envs.rules import Rules
from fairgym.plugins.code import entry_points
from fairgym.plugins.naming import WORLD
from fairgym.plugins.worlds import WorldLoader
from fairgym.report.conclusions import Conclusions
from fairgym.report.parallel import get_ready
from fairgym.report.terminal import Terminal
from fairgym.runner import parts
from fairgym.runner.local import WorkerPool, generators_kept
from fairgym.runner.plan import Plan, make_plan
from fairgym.runner.run import Workers, complete
from fairgym.store.folder import claim, failure_path, home_of, outputs_restored, write_atomically
from fairgym.store.records import Entry, Failure
from fairgym.store.results import Results
from fairgym.study import grid, spec
from fairgym.study.schedule import Schedule
from fairgym.study.worlds import names_world, world_sections

PathLike = str | os.PathLike[str]
_FAILURES_SHOWN = 5
# Set by the command. It shows the results as soon as there are any, before they are drawn.
commands_terminal = ContextVar[Terminal | None]("commands_terminal", default=None)


class RunsFailed(RuntimeError):
    """Some runs failed. `results` holds the others, already reported; None if there are none.

    A run that fails does not stop the rest, so this is raised only at the end. The same call tries
    the failed runs again.

    Args:
        message: how many runs failed, and why the first few did.
        results: the `Results` of the runs that finished. Its `missing` lists the others.

    Example:
        >>> import fairgym
        >>> class Broken:
        ...     def __init__(self, problem, *, lam, rng):
        ...         self.n_x = problem.n_x
        ...     def policy(self):
        ...         return [0.5] * self.n_x
        ...     def observe(self, x, action, outcome):
        ...         raise ValueError("a bug")
        >>> try:
        ...     fairgym.compare(
        ...         "synthetic", [Broken], lam=0, seeds=1, steps=5, jobs=1, progress=False
        ...     )
        ... except fairgym.RunsFailed as failure:
        ...     results = failure.results
        >>> results.missing[["agent", "error"]].to_numpy().tolist()
        [['Broken', 'ValueError: a bug']]
        >>> results.runs["agent"].tolist()
        ['accept-all', 'oracle']
    """

    def __init__(self, message: str, results: Results | None = None) -> None:
        super().__init__(message)
        self.results = results


def compare(
    data: PathLike | pd.DataFrame | Any = registry.DEFAULT,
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
    metrics: Mapping[str, Any] | Sequence[Any] | None = None,
    **settings: Any,
) -> Results:
    """Run agents beside accept-all and the oracle, as `fairgym compare` does.

    Each agent is run once for each λ and seed. The runs and a report are written to `out`. Runs
    that are there already are kept, so the same call resumes, and more seeds add to them.

    Args:
        data: a built-in name, a table's path, or a DataFrame (saved with the results). Or a world:
            its class, an instance, or a text such as "mine.py:Recession(at=500)".
        agents: each a text such as "bayes(k=32)", a class, or {"name": either, "options": {...}}.
        lam: the weights of balance to try.
        seeds: how many, or which.
        steps, arrivals, feedback: the environment's horizon, arrivals and feedback.
        jobs, out, progress, timeout: as in `run_study`.
        metrics: your own measures by name, each a function of `(policy, joint)` or a text such as
            "mine.py:four_fifths". In a list, each has its function's name.
        settings: any other key of a study's [data], [environment], [scoring] or [schedule], such
            as `cohort`, `outcome`, `utility`, `p` or `episodes`. A world's own go in `options`,
            as in `options={"at": [500, 1000]}`.

    Returns:
        The study's `Results`. Its `summary` has a row for each setting, λ and agent.

    Raises:
        InputError: before anything runs, if an argument is faulty.
        RunsFailed: after all else has finished, if any run failed.

    Example:
        Accept-all treats all groups alike and sees every label. The oracle has no regret.

        >>> import fairgym
        >>> results = fairgym.compare(
        ...     "synthetic", ["thompson"], lam=0.25, seeds=2, steps=20, jobs=1, progress=False
        ... )
        >>> summary = results.summary.set_index("agent")
        >>> summary.index.tolist()
        ['thompson', 'accept-all', 'oracle']
        >>> summary.loc["accept-all", ["balance", "labels"]].astype(float).round(6).tolist()
        [0.0, 20.0]
        >>> bool(abs(summary.loc["oracle", "regret"]) < 1e-9)
        True
    """
    if steps is not None and "horizon" in settings:
        raise checks.InputError("give steps or horizon, not both")
    environment = {"feedback": feedback, "arrivals": arrivals, "horizon": steps}
    # `take` removes keys from `settings`, so that the data's options are what is left.
    environment |= take(Rules, settings)
    scoring = take(Scoring, settings)
    schedule = take(Schedule, settings)
    source = as_frame(data)
    tables = source, as_frame(settings.get("refused_data"))
    if any(isinstance(table, pd.DataFrame) for table in tables):
        source, changed_options = _save_tables(source, settings, Path(out))
        settings |= changed_options
    study = {
        "lam": lam,
        "seeds": seeds,
        "agents": agents,
        "data": {"source": source, **settings},
        "environment": environment,
        "scoring": scoring,
        "schedule": schedule,
        "metrics": metrics,
    }
    return run_study(study, out, jobs=jobs, progress=progress, timeout=timeout)


def _save_tables(data: Any, options: Options, folder: Path) -> tuple[Any, Options]:
    """Store DataFrames for a study to name. Return its source, and the options that must change."""
    from fairgym.data.table.files.saved import as_parquet

    table = build(Table, {"data": data, **grid.first_point(options)}, "table option")
    table.load()  # A mistake should leave no file behind.

    def save(frame: pd.DataFrame, read_by: Table) -> tuple[Path, Options]:
        content, changed_options = as_parquet(frame, read_by)
        path = folder / f"data-{hashlib.sha256(content).hexdigest()[:12]}.parquet"
        write_atomically(path, content)
        return path, changed_options

    changed: Options = {}
    if isinstance(table.data, pd.DataFrame):
        data, changed = save(table.data, table)
    if isinstance(table.refused_data, pd.DataFrame):
        path, changed = save(table.refused_data, table.of_refused())
        changed = {**changed, "refused_data": path}
    return data, changed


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

    Returns:
        The `Results` of all the study's runs; with `part`, of those that the folder has.

    Raises:
        InputError: before anything runs, if the study is faulty.
        RunsFailed: after all else has finished, if any run failed.

    Example:
        A list sweeps a setting. Two feedbacks, three agents and two seeds make 12 runs.

        >>> import fairgym
        >>> study = {
        ...     "data": "synthetic",
        ...     "agents": ["random"],
        ...     "lam": 0.25,
        ...     "seeds": 2,
        ...     "environment": {"horizon": 10, "feedback": ["selective", "full"]},
        ... }
        >>> results = fairgym.run_study(study, "results/feedback", jobs=1, progress=False)
        >>> results.summary["setting"].unique().tolist()
        ['synthetic, feedback=selective', 'synthetic, feedback=full']
        >>> len(results.runs)
        12
    """
    is_command = commands_terminal.get() is not None
    terminal = _terminal()
    say = terminal.say if progress else _say_nothing
    share = None if part is None else parts.Part.read(part)
    if jobs is not None:
        checks.whole("jobs", jobs)
    if jobs is not None and scheduler is not None:
        raise checks.InputError("give jobs or scheduler, not both: a cluster has its own workers")
    if timeout is not None:
        timeout = checks.number("timeout", timeout, 0.001, 1e8)

    parsed = _read_study(study, agents)
    folder = _default_folder(study, share) if out is None else Path(out)
    parsed.to_toml(folder)  # A study that cannot be stored should not be planned first.
    with generators_kept():
        plan = make_plan(
            parsed,
            terminal.say_of_planning if is_command else say,
            try_users_agents=timeout is None,  # That could hang too.
        )
    if share:
        plan = share.of(plan)
    if progress:
        terminal.introduce(plan.notes)
    else:
        _warn_caller(plan)

    with claim(folder), generators_kept(), closing(WorkerPool(jobs)) as processes:
        workers = Workers(processes, scheduler, timeout, meanwhile=None if share else get_ready)
        failures = complete(parsed, plan, folder, workers, say, progress)
        if len(failures) == len(plan.tasks):
            results = None
        elif share:
            results = Results(folder)
        else:
            results = _report(folder, processes)
    if results is not None and not is_command:  # The command prints them itself.
        for remark in results.details.remarks:
            warnings.warn(remark, stacklevel=2)
    if failures or results is None:
        raise RunsFailed(_failure_message(failures, plan, folder), results)
    return results


def _read_study(study: PathLike | Mapping[str, Any], more_agents: Any) -> grid.Study:
    if isinstance(more_agents, str | type | Mapping):
        more_agents = [more_agents]
    if isinstance(study, Mapping):
        return spec.parse_study(study, Path(), more_agents)
    return spec.read_study(spec.find_study(Path(study)), more_agents)


def _default_folder(study: PathLike | Mapping[str, Any], share: parts.Part | None) -> Path:
    if isinstance(study, Mapping):
        folder = Path("results/study")
    else:
        path = spec.find_study(Path(study))
        folder = home_of(path) or Path("results") / path.stem
    if share is None:
        return folder
    name = folder.name or "study"
    return folder.with_name(f"{name}-part-{share.number}-of-{share.parts}")


def _warn_caller(plan: Plan) -> None:
    """Issue each of the data's warnings once, at the line that called `run_study`."""
    texts = [text for notes in plan.notes.values() for text in notes.warnings]
    for text in dict.fromkeys(texts):
        warnings.warn(text, stacklevel=3)


def _failure_message(failures: list[tuple[Entry, Failure]], plan: Plan, folder: Path) -> str:
    lines = [f"{len(failures):,} of {len(plan.tasks):,} runs failed:"]
    for run, failure in failures[:_FAILURES_SHOWN]:
        is_said = failure.step is None or f" at step {failure.step:,}" in failure.error
        step = "" if is_said else f", step {failure.step}"
        setting = f"{run.setting}: " if len(plan.notes) > 1 else ""
        lines.append(f"  {setting}{run.in_words()}{step}: {failure.error}")
    lines.append(f"Each one's traceback is in {failure_path(folder, 'run').parent}")
    return "\n".join(lines)


def _terminal() -> Terminal:
    """A call from Python describes each table in full, and leaves wrapping to its console."""
    return commands_terminal.get() or Terminal(verbose=True, width=None)


def _say_nothing(_: str) -> None:
    pass


def merge(folders: Sequence[PathLike], out: PathLike = "results/merged") -> Results:
    """Join the folders of a study's parts into what one run would have given, with its report.

    Args:
        folders: those that `run_study(..., part="I/N")` wrote, perhaps on several machines.
        out: the folder for the whole study.

    Returns:
        The whole study's `Results`.

    Raises:
        InputError: before anything is written, if they are of different studies.
        RunsFailed: after the report, if some run is in none of them.

    Example:
        Three agents and two seeds make six runs, so each half has three.

        >>> import fairgym
        >>> study = {
        ...     "data": "synthetic",
        ...     "agents": ["random"],
        ...     "lam": 0,
        ...     "seeds": 2,
        ...     "environment": {"horizon": 10},
        ... }
        >>> first = fairgym.run_study(study, "first", part="1/2", jobs=1, progress=False)
        >>> second = fairgym.run_study(study, "second", part="2/2", jobs=1, progress=False)
        >>> whole = fairgym.merge(["first", "second"], "whole")
        >>> len(first.runs), len(second.runs), len(whole.runs)
        (3, 3, 6)
    """
    if isinstance(folders, str | os.PathLike):
        folders = [folders]
    paths = [Path(folder) for folder in folders]
    out = Path(out)
    study_parts = parts.Parts(paths)
    with claim(out), closing(WorkerPool(jobs=None)) as processes:
        study_parts.join(out, _terminal().say)
        results = _report(out, processes)
    lacking = len(results.missing)
    if lacking:
        failed = results.missing["error"].notna().sum()
        total = len(study_parts.manifest.runs)
        raise RunsFailed(
            f"{lacking:,} of {total:,} runs are in no part, and {failed:,} of those "
            "failed. Finish the parts, and merge again.",
            results,
        )
    return results


def write_report(folder: PathLike) -> Results:
    """Rebuild a folder's tables, figures and report.html from the runs that have finished.

    It runs nothing, so it can show a study that was interrupted, or is still going.

    Args:
        folder: where `compare` or `run_study` stored the study.

    Returns:
        The `Results` of the finished runs. Its `missing` lists the others.

    Raises:
        InputError: if the folder holds no study, or no run has finished.

    Example:
        A part of a study has no report until it is asked for.

        >>> import fairgym
        >>> study = {
        ...     "data": "synthetic",
        ...     "agents": ["random"],
        ...     "lam": 0,
        ...     "seeds": 2,
        ...     "environment": {"horizon": 10},
        ... }
        >>> half = fairgym.run_study(study, "half", part="1/2", jobs=1, progress=False)
        >>> (half.folder / "report.html").exists()
        False
        >>> results = fairgym.write_report("half")
        >>> (results.folder / "report.html").exists(), len(results.runs), len(results.missing)
        (True, 3, 3)
    """
    with closing(WorkerPool(jobs=None)) as processes:
        return _report(folder, processes)


def _report(folder: PathLike, processes: WorkerPool) -> Results:
    from fairgym.report.page import write_page

    results = Results(folder)
    conclusions = Conclusions(results)
    terminal = commands_terminal.get()
    if terminal is not None:
        terminal.show(conclusions)
    with outputs_restored(results.folder):
        most_workers = processes.jobs - 1  # This process draws too.
        write_page(conclusions, processes, most_workers)
    return results


def describe(data: PathLike | pd.DataFrame | Any, **options: Any) -> str:
    """How a table is understood: rows, bins, contexts, groups, the truth and warnings.

    Read it before a study of your own table, to check what was guessed, dropped or merged.

    Args:
        data: a built-in name; a pandas, Polars or Arrow table; or the path of delimited text, an
            ARFF, xlsx, Stata, SPSS, SAS or Parquet file, or a folder of Parquet files. Or a world,
            as in `compare`.
        options: the data's settings. Those of your own table follow.
        {table_options}

    Returns:
        The text that `fairgym describe` prints.

    Raises:
        InputError: if the table cannot be read, or an option does not fit it.

    Example:
        >>> import pandas as pd
        >>> import fairgym
        >>> loans = pd.DataFrame(
        ...     {
        ...         "housing": ["owns", "rents"] * 300,
        ...         "sex": ["female", "female", "male", "male"] * 150,
        ...         "repaid": ["yes", "yes", "no"] * 200,
        ...     }
        ... )
        >>> text = fairgym.describe(loans, outcome="repaid", favourable="yes", sensitive="sex")
        >>> print(*text.splitlines()[:6], sep="\\n")
        Rows: 600 kept; dropped: none
        Outcome repaid: favourable yes; unfavourable no
        Feature housing, categories: owns (300); rents (300)
        Sensitive sex, categories: female (300); male (300)
        Split: the first 480 rows arrive, the last 120 are held out
        Favourable rate: 66.7%; 320 of 480 arriving, 80 of 120 held out
    """
    table = {**options, "source": data}
    if not names_world(table, Path()):
        return registry.find_source(data, options, worlds=entry_points(WORLD)).load().description()
    loader = WorldLoader()
    with generators_kept():
        sections = world_sections(plain(table))
        texts = [loader.code_of(part["world"], Path()).load().description() for part in sections]
    if len(sections) > 1:
        texts = [f"{part['label']}\n{text}" for part, text in zip(sections, texts, strict=True)]
    return "\n\n".join(texts)


def _with_table_options(docstring: str) -> str:
    """Fill in a line for each option of a table, from the options' own declarations."""
    lines = manual(Table).removeprefix("Args:").strip()
    return docstring.replace("{table_options}", lines)


describe.__doc__ = _with_table_options(inspect.getdoc(describe) or "")
