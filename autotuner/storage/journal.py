"""The recovery journal: how each loop was found, for as long as it may need putting back."""

from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import Connection, select

from autotuner.storage.schema import journal


@dataclass(frozen=True)
class Record:
    loop: str
    run_id: int
    kind: Literal["test", "settings"]
    payload: dict[str, Any]


_REPLACE = journal.insert().prefix_with("OR REPLACE")


def put(connection: Connection, record: Record) -> None:
    connection.execute(_REPLACE, vars(record))


def clear(connection: Connection, loop: str) -> None:
    connection.execute(journal.delete().where(journal.c.loop == loop))


def pending(connection: Connection) -> list[Record]:
    return [Record(**row._asdict()) for row in connection.execute(select(journal))]
