"""One finished run as a Parquet file: the log, with everything else in its metadata."""

import base64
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
from fairgym.store.learned import Learned
from fairgym.store.records import About, HoldoutChecks, Identity, LogChecks

FORMAT = 1
_ABOUT = b"fairgym"  # JSON
_LEARNED = b"fairgym_npz"  # in Base64, since Parquet's metadata is text
_CHECKSUM = b"fairgym_sha256"


class Damaged(Exception):
    """The file is not what was written."""


class Run(NamedTuple):
    log: pd.DataFrame
    about: About
    checksum: str
    learned: Learned


def _checksum(table: pa.Table, metadata: dict[bytes, bytes]) -> bytes:
    digest = hashlib.sha256(metadata[_ABOUT])
    digest.update(metadata.get(_LEARNED, b""))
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


def encode_run(log: pd.DataFrame, about: About, learned: bytes = b"") -> bytes:
    table = pa.table({name: column.to_numpy() for name, column in log.items()})
    text = json.dumps({"format": FORMAT, **vars(about)}, allow_nan=False, default=_as_json).encode()
    metadata = {_ABOUT: text, _LEARNED: base64.b64encode(learned)}
    metadata[_CHECKSUM] = _checksum(table, metadata)
    sink = pa.BufferOutputStream()
    # Arrow's own schema would hold a second copy of the metadata, and these columns need none.
    with pq.ParquetWriter(
        sink, table.schema, compression="snappy", write_page_checksum=True, store_schema=False
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(metadata)
    return bytes(sink.getvalue())


def read_run(path: Path) -> Run:
    """Raises FileNotFoundError or Damaged if there is no whole run at `path`."""
    content = path.read_bytes()
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        table = file.read(use_threads=False)
        metadata = table.schema.metadata
        about = json.loads(metadata[_ABOUT])
        whole = metadata[_CHECKSUM] == _checksum(table, metadata)
    except Exception as error:  # Arrow reports damage through many kinds of error.
        raise Damaged(str(error)) from error
    if not whole:
        raise Damaged("its checksum does not match")
    if about["format"] > FORMAT:
        raise InputError(f"{path} is from a later fairgym (format {about['format']}): upgrade it")
    if not path.stem.endswith(about["key"]):
        raise Damaged("it holds another run")
    log = pd.DataFrame({name: table[name].to_numpy() for name in table.column_names})
    learned = Learned(base64.b64decode(metadata.get(_LEARNED, b"")))
    return Run(log, _as_about(about), metadata[_CHECKSUM].decode(), learned)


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
