"""The audit trail: every write to a controller, and every decision."""

import uuid
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from sqlalchemy import Connection, Row, bindparam, select
from sqlalchemy.dialects.sqlite import insert

from autotuner.storage.schema import audit


class Outcome(StrEnum):
    OK = "ok"
    REFUSED = "refused"
    # Recorded before a write is sent, and kept if no answer comes: it may or may not have been applied.
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Entry:
    """`time` is in seconds since the epoch. A write has `point`, `new` and, if it could be read, `old`."""

    time: float
    actor: str
    action: str
    loop: str | None = None
    run_id: int | None = None
    point: str | None = None
    old: float | None = None
    new: float | None = None
    outcome: Outcome = Outcome.OK
    detail: str = ""
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    id: int | None = None


@dataclass(frozen=True)
class Filter:
    loop: str | None = None
    run_id: int | None = None
    actor: str | None = None
    action: str | None = None
    since: float | None = None
    until: float | None = None
    before: int | None = None
    limit: int | None = None


# With the id looked up, as a clash on the key would use one up, and a gap looks like a deleted entry.
_UPSERT = insert(audit).values(
    id=select(audit.c.id).where(audit.c.key == bindparam("known")).scalar_subquery()
)
_UPSERT = _UPSERT.on_conflict_do_update(
    index_elements=["id"], set_={"outcome": _UPSERT.excluded.outcome, "detail": _UPSERT.excluded.detail}
)


def put(connection: Connection, entry: Entry) -> None:
    """Add the entry, or fill in its outcome if it is there already."""
    values = {name: value for name, value in vars(entry).items() if name != "id"}
    connection.execute(_UPSERT, {**values, "known": entry.key})


def find(connection: Connection, wanted: Filter) -> list[Entry]:
    """Newest first."""
    query = select(audit).order_by(audit.c.id.desc()).limit(wanted.limit)
    for name in ("loop", "run_id", "actor", "action"):
        if (value := getattr(wanted, name)) is not None:
            query = query.where(audit.c[name] == value)
    if wanted.since is not None:
        query = query.where(audit.c.time >= wanted.since)
    if wanted.until is not None:
        query = query.where(audit.c.time < wanted.until)
    if wanted.before is not None:
        query = query.where(audit.c.id < wanted.before)
    return [_entry(row) for row in connection.execute(query)]


def _entry(row: Row[Any]) -> Entry:
    values = row._asdict()
    return Entry(**{**values, "outcome": Outcome(values["outcome"])})
