"""Run what a study's folder is still missing."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from fairgym.data.population import Fitted, LazyFit, Split
from fairgym.runner.cluster import connected, run_on_cluster
from fairgym.runner.execution import warm_up
from fairgym.runner.local import WorkerPool, run_locally
from fairgym.runner.plan import Plan
from fairgym.runner.progress import Progress, Say, explained
from fairgym.runner.staleness import Judge, Trace
from fairgym.runner.task import Task
from fairgym.store.contexts import contexts_file
from fairgym.store.folder import failure_path, record, set_aside, write_atomically, write_failure
from fairgym.store.records import Entry, Failure
from fairgym.store.run_file import Damaged, read_run
from fairgym.study.grid import Study

# A study is brief with up to so many steps, and so many steps times cells.
BRIEF_STEPS = 8000
BRIEF_CELLS = 10_000_000
STEPS_A_RUN = 50  # what setting one up is worth


class Workers(NamedTuple):
    """Where the runs are done, and how long each may take."""

    processes: WorkerPool
    scheduler: str | None
    timeout: float | None
    meanwhile: Callable[[], None] | None = None  # for a worker to do, if no run needs one


def complete(
    study: Study, plan: Plan, folder: Path, workers: Workers, say: Say, progress: bool
) -> list[tuple[Entry, Failure]]:
    """Store each missing run, or why it failed, in a claimed folder. Return the failures."""
    processes, scheduler, timeout, meanwhile = workers
    failures: list[tuple[Entry, Failure]] = []
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        stock = _take_stock(plan, folder)
        earlier = record(folder, study, plan.entries, plan.notes, say, bool(stock.stale))
        for file in stock.stale:
            set_aside(folder / file)
        _write_contexts(plan, folder)
        missing = _missing(plan, folder, stock, earlier, say)
        if not missing:
            return failures
        is_here = timeout is None and (processes.jobs == 1 or _is_brief(missing))
        if is_here and processes.jobs > 1 and meanwhile is not None:
            processes(0).submit(meanwhile)
        if client is None:
            _compile_once(say, processes)
        with explained("Fitting the oracle's models.", say):
            _fit_oracles(missing, None if is_here or client else processes)

        entries = {entry.file: entry for entry in plan.entries}
        names = {task.file: entries[task.file].in_words() for task in missing}
        bar = stack.enter_context(Progress(names, progress))
        if client is None:
            results = run_locally(missing, None if is_here else processes, timeout, bar.started)
        else:
            results = run_on_cluster(missing, client, timeout, bar.started, say)
        for task, result in stack.enter_context(closing(results)):
            if isinstance(result, Failure):
                failures.append((entries[task.file], result))
                write_failure(folder, entries[task.file], result)
            else:
                write_atomically(folder / task.file, result, sync=False)  # It has a checksum.
                failure_path(folder, task.file).unlink(missing_ok=True)
            bar.finished(task.file)
    return failures


def _write_contexts(plan: Plan, folder: Path) -> None:
    for digest, content in plan.contexts.items():
        path = folder / contexts_file(digest)
        if not path.is_file() or path.read_bytes() != content:
            write_atomically(path, content, sync=False)


def _fits_by_table(tasks: list[Task]) -> list[list[LazyFit]]:
    """A table's populations share their models, so its fits belong in one process."""
    by_table: dict[str, list[LazyFit]] = {}
    for task in tasks:
        split = task.population.origin
        if isinstance(split, Split):
            table = task.population.table_digest(task.settings.data_sha256)
            by_table.setdefault(table, []).append(split.fit)
    return [list(dict.fromkeys(fits)) for fits in by_table.values()]


def _fit_oracles(tasks: list[Task], processes: WorkerPool | None) -> None:
    """Once, or every run would fit the same models. Several tables or splits share the workers."""
    tables = _fits_by_table(tasks)
    futures = []
    if processes and len(tables) > 1:
        for place, fits in enumerate(tables):
            futures.append(processes(place % processes.jobs).submit(_fitted, fits))
    elif processes and tables:
        for worker in range(min(processes.jobs, len(tasks))):
            processes(worker).submit(warm_up)  # meanwhile
    for fits, future in zip_longest(tables, futures):
        models = future.result() if future and not future.exception() else _fitted(fits)
        for fit, fitted in zip(fits, models, strict=True):
            fit.take(fitted)


def _fitted(fits: list[LazyFit]) -> list[Fitted]:
    return [fit() for fit in fits]


def _is_brief(tasks: list[Task]) -> bool:
    """Whether they take less than starting workers would. Users' code always gets workers."""
    steps = 0
    cells = 0
    for task in tasks:
        horizon = task.settings.environment.horizon or 0
        episodes = task.schedule.episodes
        steps += episodes * (horizon + STEPS_A_RUN)
        cells += episodes * horizon * task.population.truth.size
    is_plain = all(task.is_light and task.code.is_installed for task in tasks)
    is_plain &= all(task.world is None or task.world.code.is_installed for task in tasks)
    is_plain &= not any(task.metrics for task in tasks)
    return is_plain and steps <= BRIEF_STEPS and cells <= BRIEF_CELLS


class _Stock(NamedTuple):
    """The files of a plan's runs that a folder has."""

    valid: set[str]
    stale: list[str]
    remarks: list[str]


def _take_stock(plan: Plan, folder: Path) -> _Stock:
    stock = _Stock(set(), [], [])
    traces: dict[str, Trace] = {}
    for file, entry in {entry.file: entry for entry in plan.entries}.items():
        try:
            traces[file] = Trace.of(entry.agent, read_run(folder / file).about)
        except FileNotFoundError:
            continue
        except Damaged:
            stock.remarks.append(f"{folder / file} is damaged, and will be run again.")
    judge = Judge(traces.values())
    for task in plan.tasks:
        if task.file not in traces:
            continue
        reason = judge.why_stale(traces[task.file], task)
        if reason is None:
            stock.valid.add(task.file)
        else:
            stock.stale.append(task.file)
            stock.remarks.append(reason)
    for agent, path in judge.outputs.places:
        stock.remarks.append(
            f"{agent} writes to {path}, so what it writes there is not checked for changes. Its "
            "class can say what it reads and writes, in `reads_paths` and `writes_paths`."
        )
    return stock


def _missing(plan: Plan, folder: Path, stock: _Stock, earlier: list[Entry], say: Say) -> list[Task]:
    """The tasks to do, with a word on each that was done before and cannot be reused."""
    reasons = dict.fromkeys(stock.remarks)
    missing = {task.file: task for task in plan.tasks if task.file not in stock.valid}
    stored = len(plan.tasks) - len(missing)
    say(f"{len(plan.tasks):,} runs in {folder}: {stored:,} stored, {len(missing):,} to do.")
    before = {entry.place: folder / entry.file for entry in earlier}
    compared = set()  # One run of each agent is enough.
    for entry in plan.entries:
        old = before.get(entry.place)
        if entry.file in missing and entry.agent not in compared and old and old.exists():
            compared.add(entry.agent)
            reasons |= dict.fromkeys(_changes(entry.agent, missing[entry.file], old))
    for reason in reasons:
        say(reason)
    ours = {Path(task.file).name for task in plan.tasks}
    others = sum(path.name not in ours for path in folder.glob("runs/*.parquet"))
    if others:
        say(f"{others:,} runs with other settings, data or code are kept there, but not used.")
    return list(missing.values())


def _changes(label: str, task: Task, earlier: Path) -> list[str]:
    """Why a run that was stored in the file `earlier` is done again, if the user may wonder."""
    new = task.settings
    try:
        old = read_run(earlier).about.settings
    except Damaged:
        return []
    if old.source_sha256 != new.source_sha256:
        return ["fairgym's own source has changed, so every run is done again."]
    if task.world is not None and old.data_sha256 != new.data_sha256:
        return [f"The world {task.world.name} runs again: its code, options or state have changed."]
    if old.metrics != new.metrics:
        return ["The study's metrics, or their code, have changed, so every run is done again."]
    if old.agent.code_sha256 == new.agent.code_sha256:
        return []
    if task.code.pickled is None:
        return [f"{label} runs again: its source files have changed."]
    return [
        f"{label} runs again: its code, the state that it uses or its `version` cannot be shown to "
        "be the same. A class with a `version` attribute is reused while that is unchanged."
    ]


def _compile_once(say: Say, processes: WorkerPool) -> None:
    """Fill Numba's cache here, or every worker would compile the same kernels."""
    from fairgym.core import precompile
    from fairgym.core.kernel import can_cache, is_cached
    from fairgym.core.solver.linear import solve_linear

    later = (
        "Later starts will be quick."
        if can_cache()
        else "No cache can be written, so every start and every worker will do this: set "
        "NUMBA_CACHE_DIR to a folder that you can write to."
    )
    with explained(f"Compiling the solver. {later}", say):
        if processes.jobs > 1 and can_cache() and not is_cached(solve_linear):
            other = processes(0).submit(precompile.prices_and_ties)
            processes(0).submit(precompile.sampler)  # while this process joins the solver's parts
            precompile.programme_and_simplex()
            if other.exception():  # Then the next line compiles its part too.
                processes.stop(0)
        warm_up()
