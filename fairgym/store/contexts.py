"""Each context's features. A table of them can be larger than a run, so runs share one file."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fairgym.core.checks import InputError
from fairgym.plugins.libraries import sha256


class StoredContexts:
    """A table of contexts as its file has it, with the column `x` first.

    Attributes:
        digest: of the table, and so the same whichever library wrote the file.
    """

    def __init__(self, contexts: pd.DataFrame) -> None:
        table = pd.DataFrame({"x": range(len(contexts))})
        for given_name, column in contexts.reset_index(drop=True).items():
            name = str(given_name)
            while name in table:
                name = f"feature_{name}"
            table = pd.concat([table, _storable(column).rename(name)], axis=1)
        sink = pa.BufferOutputStream()
        arrow_table = pa.Table.from_pandas(table, preserve_index=False)
        pq.write_table(arrow_table, sink, compression="gzip", write_page_checksum=True)
        self.content = bytes(sink.getvalue())
        rows = pd.util.hash_pandas_object(table).to_numpy("<u8")
        self.digest = sha256([ascii(list(table)).encode(), rows.tobytes()])


def _storable(column: pd.Series) -> pd.Series:
    """A column that Parquet cannot hold as it is, such as one of mixed types, becomes text."""
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    if values.dtype.kind in "biufM" or pd.api.types.infer_dtype(values) in ("string", "boolean"):
        return column
    return column.astype(object).map(str, na_action="ignore")


def contexts_file(digest: str) -> str:
    return f"contexts/{digest[:16]}.parquet"


def read_contexts(folder: Path, digest: str) -> pd.DataFrame:
    path = folder / contexts_file(digest)
    try:
        file = pq.ParquetFile(pa.BufferReader(path.read_bytes()), page_checksum_verification=True)
        return pd.DataFrame(file.read(use_threads=False).to_pandas())
    except Exception as error:  # Arrow reports damage through many kinds of error.
        raise InputError(
            f"{path} is missing or damaged. Run the study again: that restores it, and reuses the "
            "runs."
        ) from error
