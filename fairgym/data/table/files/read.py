"""The formats. A file's kind is told by its content, whatever its name."""

import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from fairgym.core.checks import InputError
from fairgym.data.table.files import decode
from fairgym.data.table.files.frame import read_frame
from fairgym.data.table.files.grid import Grid
from fairgym.data.table.files.parquet import read_parquet
from fairgym.data.table.files.statistical import read_statistical
from fairgym.data.table.files.text import read_text
from fairgym.data.table.files.workbook import is_workbook, read_workbook
from fairgym.data.table.options import TableOptions

Reader = Callable[[Path, TableOptions], Grid]
# By how a file starts. Any other is text, or refused as binary.
FORMATS: dict[bytes, Reader] = {
    rb"PAR1": read_parquet,
    rb"\xd0\xcf\x11\xe0": read_workbook,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": partial(read_statistical, "read_dta"),
    rb"\$FL[23]": partial(read_statistical, "read_sav"),
    rb"\0{12}\xc2\xea\x81\x60": partial(read_statistical, "read_sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": partial(read_statistical, "read_xport"),
}
# Kinds that are not read, each with the way out.
_OTHER_FILES = {
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*(\{|\[\s*[-"\d]))': (
        "it is JSON. Read it with pandas.read_json (lines=True for JSON Lines), and pass the "
        "DataFrame, or save that with to_parquet"
    ),
    rb"RD[ABX][23]\n|X\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n": (
        "it is an R data file. In R, load it and save the data frame with "
        'arrow::write_parquet(table, "table.parquet") or write.csv'
    ),
}
# Folders whose Parquet files include rows that have been deleted or replaced, by what marks them.
_OTHER_FOLDERS = {
    "_delta_log": ("a Delta table", "deltalake.DeltaTable(path).to_pandas()"),
    "metadata/*.metadata.json": ("an Iceberg table", "pyiceberg's table.scan().to_pandas()"),
    ".hoodie": ("a Hudi table", "Spark's toPandas()"),
}


def _reader(start: bytes) -> Reader | None:
    """The reader for a file that starts with these bytes; None for text or an archive."""
    for mark, refusal in _OTHER_FILES.items():
        if re.match(mark, start):
            raise InputError(refusal)
    return next((read for mark, read in FORMATS.items() if re.match(mark, start)), None)


def _check_folder(path: Path) -> None:
    """Refuse a table whose folder keeps old rows, and any partition of one."""
    folders = [path.resolve()]
    while "=" in folders[-1].name or folders[-1].name == "data":
        folders.append(folders[-1].parent)
    for mark, (kind, way_out) in _OTHER_FOLDERS.items():
        if any(any(folder.glob(mark)) for folder in folders):
            raise InputError(
                f"it is {kind}, whose files keep rows that were deleted or replaced. Read it with "
                f"{way_out}, and pass the DataFrame, or save that with to_parquet"
            )


def read_grid(options: TableOptions) -> Grid:
    if isinstance(options.data, pd.DataFrame):
        return read_frame(options.data, options)
    path = Path(options.data or "").expanduser()
    if path.is_dir():
        _check_folder(path)
        return read_parquet(path, options)
    try:
        decode.check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    read = read_workbook if is_workbook(path) else _reader(start)
    if read is not None:
        return read(path, options)
    content = decode.unpacked(path, start)
    read = _reader(content[:64])
    if read is None:
        return read_text(content, options)
    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder, "table")
        unpacked.write_bytes(content)
        return read(unpacked, options)
