"""The SQLite file: durable transactions, kept off the event loop."""

import asyncio
import shutil
import sqlite3
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, create_engine, event
from sqlalchemy.exc import DBAPIError

from autotuner.errors import AutotunerError, InputError

T = TypeVar("T")
Work = Callable[[Connection], T]

FILE_NAME = "autotuner.sqlite"
MIN_FREE_BYTES = 64 * 2**20
_RESERVE_BYTES = 2**20
_MIGRATIONS = Path(__file__).parent / "migrations"


class StorageError(AutotunerError):
    """The database could not be read or written."""


class Database:
    """Opens the database in `directory`, creating or migrating it.

    Writes run on one thread, in the order they were asked for. Reads have threads of their own, so a long
    export never holds up a test. `executor` replaces both.
    """

    def __init__(self, directory: Path, executor: Executor | None = None) -> None:
        self.path = directory / FILE_NAME
        self._reserve = directory / "reserve"
        make_data_directory(directory)
        self._engine = create_engine(URL.create("sqlite", database=str(self.path)))
        event.listen(self._engine, "connect", _configure)
        self._writer = executor or ThreadPoolExecutor(1, "database-write")
        self._readers = executor or ThreadPoolExecutor(2, "database-read")
        try:
            self.write_now(self._migrate, essential=True)
        except AutotunerError as error:
            self.close()
            raise InputError(str(error)) from error

    def close(self) -> None:
        """Waits for the writes already asked for."""
        self._writer.shutdown()
        self._readers.shutdown()
        self._engine.dispose()

    def read(self, work: Work[T]) -> "asyncio.Future[T]":
        return asyncio.get_running_loop().run_in_executor(self._readers, self.read_now, work)

    def write(self, work: Work[T]) -> "asyncio.Future[T]":
        """One transaction, on disk when the future is done."""
        return self.in_turn(lambda: self.write_now(work))

    def in_turn(self, function: Callable[[], T]) -> "asyncio.Future[T]":
        """Run `function` on the writing thread. It is queued at once, awaited or not."""
        return asyncio.get_running_loop().run_in_executor(self._writer, function)

    def read_now(self, work: Work[T]) -> T:
        return self._transact(work, "BEGIN")

    def write_now(self, work: Work[T], *, essential: bool = False) -> T:
        """An essential write may spend the space that was set aside for a full disk."""
        try:
            return self._transact(work, "BEGIN IMMEDIATE")
        except StorageError:
            if not (essential and self._release_reserve()):
                raise
            return self._transact(work, "BEGIN IMMEDIATE")

    def space_problem(self) -> str | None:
        """Why there is no room to record a test, if there is none."""
        try:
            free = shutil.disk_usage(self.path.parent).free
        except OSError as error:
            return f"{self.path.parent} cannot be used: {error.strerror}."
        if free >= MIN_FREE_BYTES:
            return None
        return f"The disk under {self.path.parent} is nearly full. Free at least {MIN_FREE_BYTES >> 20} MB."

    def set_reserve_aside(self) -> None:
        """Claim the space with which a restore can still be recorded once the disk is full."""
        with suppress(OSError):
            if not self._reserve.exists() or self._reserve.stat().st_size < _RESERVE_BYTES:
                self._reserve.write_bytes(bytes(_RESERVE_BYTES))

    def _release_reserve(self) -> bool:
        try:
            self._reserve.unlink()
        except OSError:
            return False
        return True

    def _transact(self, work: Work[T], begin: str) -> T:
        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql(begin)
                return work(connection)
        except DBAPIError as error:
            raise StorageError(
                f"{self.path}: {error.orig}. Check the disk's free space and the file's permissions; "
                "if the file is damaged, put a backup in its place."
            ) from error

    def _migrate(self, connection: Connection) -> None:
        found = MigrationContext.configure(connection).get_current_revision()
        known = format_versions()
        if found == known[0]:
            return
        if found is not None and found not in known:
            raise InputError(f"{self.path} has format {found}, from a newer Autotuner. Install that version.")
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        command.upgrade(config, "head")


@cache
def format_versions() -> tuple[str, ...]:
    """Newest first."""
    return tuple(script.revision for script in ScriptDirectory(_MIGRATIONS).walk_revisions())


def make_data_directory(directory: Path) -> None:
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot create {directory}: {error.strerror}. Set service.data_dir to a folder you can write to."
        ) from error


def _configure(connection: sqlite3.Connection, _: Any) -> None:
    # The driver's own transaction handling leaves DDL and reads outside the transaction.
    connection.isolation_level = None
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")
