"""What is printed while a study runs, and after it. Each warning is printed once."""

import sys
from collections.abc import Iterable, Mapping
from itertools import takewhile

from fairgym.data.dataset import printable
from fairgym.report import notes
from fairgym.report.conclusions import Conclusions
from fairgym.report.layout import wrapped
from fairgym.report.text import results_as_text
from fairgym.store.records import Notes
from fairgym.store.results import Results

_WARNING = "Warning: "
# From the first line that begins so, a table's description says what the results will say.
_SAID_WITH_RESULTS = ("Were the decisions fair?", "With replay, shuffle or resample arrivals:")


class Terminal:
    """Prints lines of at most `width` letters. With None, it wraps nothing."""

    def __init__(self, *, verbose: bool, width: int | None) -> None:
        self.width = width
        self._verbose = verbose
        self._warned: set[str] = set()

    def say(self, text: str) -> None:
        for line in text.split("\n"):
            if line.startswith(_WARNING):
                self._warned.add(printable(line.removeprefix(_WARNING)))
        _print("\n".join(wrapped(text, self.width)))

    def say_of_planning(self, text: str) -> None:
        """As `say`, but it leaves to `introduce` and `show` what they will print.

        Planning gives warnings, notices of one line, and the description of each user's table.
        """
        lines = text.split("\n")
        if text.startswith(_WARNING):
            return
        if len(lines) == 1:
            self.say(text)
        elif self._verbose:
            before = takewhile(lambda line: not line.startswith(_SAID_WITH_RESULTS), lines)
            self.say("\n".join(before))

    def introduce(self, by_setting: Mapping[str, Notes]) -> None:
        """Say what is worth knowing of the data before waiting for any run."""
        if not self._verbose:  # Else the description has them.
            for note in notes.row_counts(by_setting):
                self.say(
                    printable(f"{note.in_full()}. `fairgym describe` shows how they were read.")
                )
        self._warn(notes.data_warnings(by_setting))

    def show(self, conclusions: Conclusions) -> None:
        results = conclusions.results
        _print(f"\n{results_as_text(conclusions, verbose=self._verbose, width=self.width)}")
        self._warn(notes.warning_notes(results))
        self.say_if_partial(results)

    def say_if_partial(self, results: Results) -> None:
        if len(results.missing):
            total = len(results.runs) + len(results.missing)
            self.say(f"Partial results: {len(results.runs):,} of {total:,} runs have finished.")

    def _warn(self, warnings: Iterable[notes.Note]) -> None:
        for note in warnings:
            if printable(note.text) not in self._warned:
                self._warned.add(printable(note.text))
                self.say(printable(f"{_WARNING}{note.in_full()}"))


def _print(text: str) -> None:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # cp1252 has no λ.
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
