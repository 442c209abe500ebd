"""Talks to systemd, if it started this process. See sd_notify(3)."""

import asyncio
import logging
import os
import socket
import sys
from collections.abc import Callable

logger = logging.getLogger(__name__)

_SYSLOG_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


def notify(**fields: object) -> None:
    """Never blocks and never raises: a loop must go back whatever has become of systemd."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    lines = (f"{key}={' '.join(str(value).split())[:300]}" for key, value in fields.items())
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            target = f"\0{address[1:]}" if address.startswith("@") else address
            channel.sendto("\n".join(lines).encode(errors="replace"), target)
    except OSError as error:
        logger.warning("systemd could not be notified at %s: %s", address, error)


async def feed_watchdog(stuck: Callable[[], list[str]]) -> None:
    """Only while every connection is being sampled. Otherwise systemd restarts the service."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    if not microseconds.isdigit() or os.environ.get("WATCHDOG_PID", str(os.getpid())) != str(os.getpid()):
        return
    while True:
        if connections := stuck():
            logger.critical("sampling has stopped on %s; the watchdog is not fed", ", ".join(connections))
        else:
            notify(WATCHDOG=1)
        await asyncio.sleep(int(microseconds) / 1e6 / 4)


def for_journal(text: str, level: int) -> str:
    """The journal takes each line's priority from its prefix."""
    return "\n".join(f"<{_SYSLOG_PRIORITIES.get(level, 7)}>{line}" for line in text.splitlines())


def logs_to_journal() -> bool:
    """The variable is inherited, so it counts only if it names our own stderr."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
