"""The samples of a run, stored in chunks so that a crash loses only the last few seconds."""

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, select

from autotuner.storage.schema import trace_chunks

COLUMNS = ("time", "output", "pv", "setpoint")
_ON_DISK = np.dtype("<f8")
_INSERT = trace_chunks.insert()


def append(connection: Connection, run_id: int, first_row: int, rows: NDArray[np.float64]) -> None:
    packed = np.asarray(rows, dtype=_ON_DISK).tobytes()
    connection.execute(_INSERT, {"run_id": run_id, "first_row": first_row, "rows": packed})


def load(connection: Connection, run_id: int) -> NDArray[np.float64]:
    """One row per sample, with the columns of `COLUMNS`. A bad reading is NaN."""
    query = select(trace_chunks.c.rows).where(trace_chunks.c.run_id == run_id)
    chunks = connection.scalars(query.order_by(trace_chunks.c.first_row))
    return np.frombuffer(b"".join(chunks), dtype=_ON_DISK).astype(np.float64).reshape(-1, len(COLUMNS))
