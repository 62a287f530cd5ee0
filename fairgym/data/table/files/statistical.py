"""The files of Stata, SPSS and SAS, through pyreadstat, with all that they declare of a column."""

import mmap
import os
import pickle
import re
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle

from fairgym.core.checks import InputError, listing
from fairgym.data.table.files.frame import read_frame
from fairgym.data.table.files.grid import Grid, check_rows, wanted
from fairgym.data.table.files.header import renamed
from fairgym.data.table.files.stored import Unit
from fairgym.data.table.options import TableOptions

_CHILD = """
import pickle, sys
from fairgym import InputError
read, *arguments = pickle.load(sys.stdin.buffer)
try:
    grid_or_error = read(*arguments)
except InputError as error:
    grid_or_error = error
pickle.dump(grid_or_error, sys.stdout.buffer)
"""
_DAY = 86_400
_SAS_UNITS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YYQC)|(E|B|IS)8601(D[TNXZ]|LX)|NLDATM": Unit(
        "1960-01-01"
    ),
    r"TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601(T[MXZ]|LZ)": Unit(None),
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|MONYY|YYMON|JULIAN"
    r"|(E|B|IS)8601DA|NLDATE|EURDFDD": Unit("1960-01-01", _DAY),
}
# By reader, and then by the display formats that give a number its unit, less their widths.
_UNITS = {
    "read_sav": {
        r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR": Unit("1582-10-14"),
        r"[DM]?TIME": Unit(None),
    },
    "read_dta": {
        r"%-?t[cC][Hh][Hh]:MM(:SS(\.s+)?)?": Unit(None, 0.001),
        r"%-?t[cC].*": Unit("1960-01-01", 0.001),
        r"%-?t?d.*": Unit("1960-01-01", _DAY),
        r"%-?tw.*": Unit("1960-01-01", in_a_year=52),
        r"%-?tm.*": Unit("1960-01-01", in_a_year=12),
        r"%-?tq.*": Unit("1960-01-01", in_a_year=4),
        r"%-?th.*": Unit("1960-01-01", in_a_year=2),
    },
    "read_sas7bdat": _SAS_UNITS,
    "read_xport": _SAS_UNITS,
}
_XPORT_RECORD = 80  # bytes
_XPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  ")


def read_statistical(reader: str, path: Path, options: TableOptions) -> Grid:
    return read_apart(_read_statistical, reader, path, options)


def read_apart(read: Callable[..., Grid], *arguments: Any) -> Grid:
    """Call `read` in a process of its own, since a damaged file can crash the library.

    It is no `multiprocessing` one, which a daemon such as Gymnasium's workers may not start.
    """
    child = subprocess.run(
        [sys.executable, "-c", _CHILD],
        input=cloudpickle.dumps((read, *arguments)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    if child.returncode:
        why = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"cannot read the file, which may be damaged. {why}".strip())
    grid_or_error: Grid | InputError = pickle.loads(child.stdout)
    if isinstance(grid_or_error, InputError):
        raise grid_or_error
    return grid_or_error


def _read_statistical(reader: str, path: Path, options: TableOptions) -> Grid:
    """Read it with pyreadstat's function called `reader`, which is told to convert nothing."""
    import pyreadstat
    from pyreadstat import PyreadstatError, ReadstatError

    read = getattr(pyreadstat, reader)
    keywords = {"encoding": options.encoding, "disable_datetime_conversion": True}
    if reader == "read_sav":
        keywords["user_missing"] = True
    if reader == "read_xport":
        _check_members(path)
    try:
        metadata = read(str(path), metadataonly=True, **keywords)[1]
        all_names = metadata.column_names
        names = [all_names[place] for place in wanted(renamed(all_names, options), options)]
        check_rows(metadata.number_rows or 0, len(names))
        frame, metadata = read(str(path), usecols=names, **keywords)
        labels = metadata.value_labels
        for catalogue in _catalogues(reader, path):
            labels = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels | labels
    except (ReadstatError, PyreadstatError, UnicodeError, OverflowError) as error:
        raise InputError(
            f"cannot read the file, which may be damaged or need --encoding: {error}"
        ) from None
    grid = read_frame(frame.reindex(columns=all_names, fill_value=False), options)
    for place in wanted(grid.header, options, ids=False):
        name = all_names[place]
        ranges = metadata.missing_ranges.get(name, ())
        grid.columns[place] = replace(
            grid.columns[place],
            labels=labels.get(metadata.variable_to_label.get(name), {}),
            is_ordered=metadata.variable_measure.get(name) in ("ordinal", "scale"),
            missing=tuple((ends["lo"], ends["hi"]) for ends in ranges),
            unit=_unit(reader, metadata.original_variable_types.get(name) or ""),
            digits=_digits(reader, metadata.variable_storage_width.get(name, 8)),
        )
    return grid


def _catalogues(reader: str, path: Path) -> list[Path]:
    """The files beside a SAS table in which its labels are kept."""
    if reader != "read_sas7bdat":
        return []
    candidates = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    return [file for file in candidates if file.is_file()]


def _unit(reader: str, display: str) -> Unit | None:
    name = display if reader == "read_dta" else display.upper().rstrip("0123456789.")
    return next((unit for form, unit in _UNITS[reader].items() if re.fullmatch(form, name)), None)


def _digits(reader: str, width: int) -> int | None:
    """The significant digits of a number that SAS has shortened to `width` bytes; else None.

    SAS drops a number's last bytes. Twelve bits are allowed for its sign and exponent, and each
    other bit is worth log10(2) digits.
    """
    is_short = reader in ("read_sas7bdat", "read_xport") and 3 <= width < 8
    return int((8 * width - 12) * 0.301) if is_short else None


def _check_members(path: Path) -> None:
    """Refuse several data sets: pyreadstat would read the second's headers as rows of the first."""
    names = []
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [match.start() for match in _XPORT_MEMBER.finditer(content)]
        for start in starts:
            if start % _XPORT_RECORD == 0:
                record = content[start + 2 * _XPORT_RECORD : start + 3 * _XPORT_RECORD]
                names.append(record[8:].partition(b"SASDATA")[0].decode("latin-1").strip())
    if len(names) > 1:
        raise InputError(
            f"it is a SAS transport file of several data sets: {listing(names)}. Export the one "
            "that you want by itself, as with PROC COPY and SELECT."
        )
