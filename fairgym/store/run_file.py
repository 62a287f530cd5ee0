"""One finished run as a Parquet file: the log, with everything else as JSON in its metadata."""

import hashlib
import json
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fairgym.core.checks import InputError
from fairgym.core.settings import take
from fairgym.plugins.paths import Use
from fairgym.store.records import About, HoldoutChecks, Identity, LogChecks

FORMAT = 1
_ABOUT = b"fairgym"
_CHECKSUM = b"fairgym_sha256"


class Damaged(Exception):
    """The file is not what was written."""


class Run(NamedTuple):
    log: pd.DataFrame
    about: About
    checksum: str


def _checksum(table: pa.Table, about: bytes) -> bytes:
    digest = hashlib.sha256(about)
    for name in table.column_names:
        values = table[name].to_numpy()
        digest.update(name.encode() + values.astype("<f8").tobytes())
    return digest.hexdigest().encode()


def _as_json(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        return {name: _without_nans(column.tolist()) for name, column in value.items()}
    return vars(value) if is_dataclass(value) else repr(value)


def _without_nans(cells: list[object]) -> list[object]:
    """JSON has no NaN, the one value that differs from itself."""
    return [cell if cell == cell else None for cell in cells]


def _as_table(columns: dict[str, list[object]]) -> pd.DataFrame:
    with_nans = {}
    for name, cells in columns.items():
        with_nans[name] = [np.nan if cell is None else cell for cell in cells]
    return pd.DataFrame(with_nans)


def encode_run(log: pd.DataFrame, about: About) -> bytes:
    table = pa.table({name: column.to_numpy() for name, column in log.items()})
    text = json.dumps({"format": FORMAT, **vars(about)}, allow_nan=False, default=_as_json).encode()
    table = table.replace_schema_metadata({_ABOUT: text, _CHECKSUM: _checksum(table, text)})
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="snappy", write_page_checksum=True)
    return bytes(sink.getvalue())


def read_run(path: Path) -> Run:
    """Raises FileNotFoundError or Damaged if there is no whole run at `path`."""
    content = path.read_bytes()
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        table = file.read(use_threads=False)
        metadata = table.schema.metadata
        about = json.loads(metadata[_ABOUT])
        whole = metadata[_CHECKSUM] == _checksum(table, metadata[_ABOUT])
    except Exception as error:  # Arrow reports damage through many kinds of error.
        raise Damaged(str(error)) from error
    if not whole:
        raise Damaged("its checksum does not match")
    if about["format"] > FORMAT:
        raise InputError(f"{path} is from a later fairgym (format {about['format']}): upgrade it")
    if not path.stem.endswith(about["key"]):
        raise Damaged("it holds another run")
    log = pd.DataFrame({name: table[name].to_numpy() for name in table.column_names})
    return Run(log, _as_about(about), metadata[_CHECKSUM].decode())


def _as_about(stored: dict[str, Any]) -> About:
    """What an earlier release did not store takes its default."""
    fields = dict(stored)
    for name, record in (("holdout", HoldoutChecks), ("log", LogChecks)):
        fields[name] = record(**take(record, stored[name])) if stored.get(name) else None
    for name in ("groups", "pool", "policy"):
        fields[name] = _as_table(stored.get(name, {}))
    fields["settings"] = Identity.read(stored["settings"])
    fields["uses"] = [Use(**use) for use in stored.get("uses", [])]
    # Runs that do not say so were ranked by value if they had a pool.
    fields.setdefault("ranked_by", "value" if len(fields["pool"]) else "regret")
    return About(**take(About, fields))
