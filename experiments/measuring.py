"""What the findings share: running their studies, their intervals, and their command line."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import fairgym
from fairgym.report.estimates import estimate
from fairgym.store.possible import ANY_VALUE, Range
from fairgym.store.statistics import Estimate, interval, with_holdout
from pages import Figures, publish, write_pages

Settings = dict[str, Any]  # a study, or one of its tables
PER_CENT = Range(0.0, 100.0)


@dataclass(frozen=True)
class Studies:
    """Where a finding's studies are stored, and how many processes run them."""

    out: Path
    jobs: int | None = None

    def run(self, study: Settings | Path, folder: str) -> fairgym.Results:
        """Do the runs that the folder lacks. Studies in one folder share their runs."""
        # The only part of a study is all of it, and a part takes no time to draw a report.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return fairgym.run_study(
                study, self.out / folder, jobs=self.jobs, part="1/1", progress=sys.stderr.isatty()
            )


Finding = Callable[[Studies], Figures]


def with_interval(by_seed: ArrayLike, digits: int = 3, possible: Range = ANY_VALUE) -> str:
    """The mean over seeds with its 95% interval, as in "0.512 ± 0.004" or "96 [73, 100]"."""
    return estimate(*interval(np.asarray(by_seed), possible=possible), digits)


def lead(results: fairgym.Results, agent: str, other: str, metric: str = "value") -> str:
    """The agent's mean minus the other's, in bold if that is clear, in a study of one cell.

    Its margin covers both the chance in the runs and the chance in who was held out.
    """
    pairs = results.differences.set_index(["agent", "other", "metric"])
    pair = pairs.loc[agent, other, metric]
    by_runs = Estimate(pair["difference"], pair["low"], pair["high"])
    text = estimate(*with_holdout(by_runs, pair["holdout_margin"], ANY_VALUE), digits=3)
    return text if pair["within_noise"] else f"**{text}**"


def named(script: str, *findings: Finding) -> dict[str, Finding]:
    """A script's findings by their names, such as "paper.step-size" for `step_size`."""
    return {f"{script}.{finding.__name__.replace('_', '-')}": finding for finding in findings}


def _core_minutes() -> float:
    times = os.times()
    return (times.user + times.system + times.children_user + times.children_system) / 60


def _chosen(words: list[str], findings: Mapping[str, Finding]) -> list[str]:
    """The findings that the words name: in full, or by what is before or after the dot."""
    names = []
    for word in words:
        matches = [name for name in findings if word in (name, *name.split("."))]
        if not matches:
            raise fairgym.InputError(f"unknown finding {word!r}; choose from {', '.join(findings)}")
        names += matches
    return list(dict.fromkeys(names or findings))


def main(about: str | None, findings: Mapping[str, Finding]) -> None:
    """Measure the findings that the command line names, and write them into the pages."""
    parser = argparse.ArgumentParser(
        description=about, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(findings))
    parser.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="where the runs are kept"
    )
    parser.add_argument("--jobs", type=int, metavar="N", help="processes; by default one a core")
    parser.add_argument(
        "--stored", action="store_true", help="measure nothing: write the stored figures"
    )
    args = parser.parse_args()
    if args.stored and args.names:
        parser.error("--stored writes every figure, and takes no names")
    try:
        if args.stored:
            write_pages()
            return
        for name in _chosen(args.names, findings):
            print(f"\n== {name}", flush=True)
            start = _core_minutes()
            publish(name, findings[name](Studies(args.out, args.jobs)))
            print(f"{name} took {_core_minutes() - start:.1f} core-minutes", flush=True)
    except (fairgym.InputError, fairgym.RunsFailed) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command goes on from the runs that have finished.")
