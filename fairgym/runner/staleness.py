"""Whether stored runs still hold, given the files that their agents read as they ran.

Those files cannot name a run, since only running shows which of them an agent writes, and which
modules it imports by a computed name. So each run records what it found.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from fairgym.plugins.code import have_changed
from fairgym.plugins.paths import MOST_FILES, Use, Watched
from fairgym.runner.task import Task
from fairgym.store.records import About


class Trace(NamedTuple):
    """The part of a stored run that speaks of files."""

    agent: str  # its label
    late_sources: dict[str, str]
    uses: list[Use]

    @classmethod
    def of(cls, agent: str, about: About) -> "Trace":
        return cls(agent, about.late_sources, about.uses)


class Outputs:
    """What agents write without declaring it, as their runs show.

    An agent writes under a path if a file appeared there during one of its runs, or changed during
    most of them. A change during a few is more likely a checkpoint that was being trained again.
    """

    def __init__(self, traces: Iterable[Trace]) -> None:
        uses = defaultdict[tuple[str, str], list[Use]](list)
        for trace in traces:
            for use in trace.uses:
                uses[trace.agent, use.path].append(use)
        self.places: list[tuple[str, str]] = []  # agent, path
        self._files: set[str] = set()
        for place, by_run in uses.items():
            changing_runs = sum(bool(use.changed) for use in by_run)
            if any(use.created for use in by_run) or 2 * changing_runs > len(by_run):
                self.places.append(place)
                self._files.update(file for use in by_run for file in [*use.created, *use.changed])

    def differences(
        self, agent: str, path: str, view: dict[str, str], other: dict[str, str]
    ) -> list[str]:
        """The inputs that differ between two views of a path. Among outputs, files come and go."""
        files = view.keys() | other.keys()
        if (agent, path) in self.places:
            files = (view.keys() & other.keys()) - self._files
        return sorted(file for file in files if view.get(file) != other.get(file))


class Judge:
    """Compares the stored runs of one folder with the files as they are now."""

    def __init__(self, traces: Iterable[Trace]) -> None:
        self.outputs = Outputs(traces)
        self._contents = cache(Watched.contents)

    def why_stale(self, trace: Trace, task: Task) -> str | None:
        """A sentence for the user, or None if the run holds."""
        modules = have_changed(trace.late_sources, task.code.root)
        if modules:
            return f"{modules[0]} has changed, so the runs that imported it are done again."
        recorded = {use.path: use.digests for use in trace.uses}
        for path in task.watched.paths:
            then = recorded.get(path, {})
            now = self._contents(task.watched, path)
            if then is None or now is None:
                return (
                    f"{path} holds over {MOST_FILES:,} files, too many to check, so the runs of "
                    f"{trace.agent} are done again. If it is no input, list it in `writes_paths`."
                )
            changed = self.outputs.differences(trace.agent, path, then, now)
            if changed:
                return (
                    f"{changed[0]} has changed, so the runs of {trace.agent} are done again. If "
                    "it is no input, list it in the class's `writes_paths`."
                )
        return None


class Conflict(NamedTuple):
    """Two runs of one agent, by their places in a list, that read different versions of a file."""

    first: int
    second: int
    file: str


def disagreement(traces: list[Trace]) -> Conflict | None:
    outputs = Outputs(traces)
    modules: dict[tuple[str, str], tuple[int, str]] = {}
    views: dict[tuple[str, str], tuple[int, dict[str, str]]] = {}
    paths = defaultdict[str, set[str]](set)
    for trace in traces:
        paths[trace.agent].update(use.path for use in trace.uses)
    for place, trace in enumerate(traces):
        for module, digest in trace.late_sources.items():
            first, first_digest = modules.setdefault((trace.agent, module), (place, digest))
            if digest != first_digest:
                return Conflict(first, place, module)
        recorded = {use.path: use.digests or {} for use in trace.uses}
        for path in sorted(paths[trace.agent]):
            view = recorded.get(path, {})
            first, first_view = views.setdefault((trace.agent, path), (place, view))
            different = outputs.differences(trace.agent, path, first_view, view)
            if different:
                return Conflict(first, place, different[0])
    return None
