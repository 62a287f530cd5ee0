"""What the experiment scripts share: their command line, and tables printed as Markdown."""

import argparse
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import fairgym
from fairgym.report.estimates import estimate
from fairgym.store.statistics import interval


def with_interval(by_seed: ArrayLike, digits: int = 3) -> str:
    """The mean over seeds ± the half-width of its 95% interval, as in "0.512 ± 0.004"."""
    mean, _, high = interval(np.asarray(by_seed))
    return estimate(float(mean), float(high), digits)


def _heading(column: object) -> str:
    """A column that is named by a float holds the figures at that λ."""
    return f"λ={column:g}" if isinstance(column, float) else str(column)


def _cell_text(column: object, cell: object, digits: int) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if column == "lam":
        return f"{cell:g}"
    return f"{round(cell, digits) + 0.0:.{digits}f}"  # Adding 0.0 turns −0.0 into 0.0.


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table as Markdown, without its index."""
    header = [_heading(column) for column in table.columns]
    rows = []
    for cells in table.itertuples(index=False):
        named_cells = zip(table.columns, cells, strict=True)
        rows.append([_cell_text(column, cell, digits) for column, cell in named_cells])
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    dashes = ["-" * width for width in widths]
    print(f"\n{title}\n")
    for row in [header, dashes, *rows]:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)


def main(
    about: str | None, parts: Mapping[str, Callable[[Path], None]], default: list[str] | None = None
) -> None:
    """Run the parts that the command line names, each with the folder for its results.

    Args:
        about: the text of --help.
        parts: each part's function, by its name on the command line.
        default: the parts to run if none is named; all of them if this is None.
    """
    parser = argparse.ArgumentParser(
        description=about, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    default = default or list(parts)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: {' '.join(default)}")
    parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR")
    args = parser.parse_args()
    unknown = set(args.parts) - set(parts)
    if unknown:
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    try:
        for name in args.parts or default:
            parts[name](args.out)
    except (fairgym.InputError, fairgym.RunsFailed) as error:
        sys.exit(f"error: {error}")
