"""What a long-running command needs from its process: a log, and a way to be told to stop."""

import asyncio
import gc
import logging
import signal
import sys

from autotuner.cli.plain_text import plain
from autotuner.cli.systemd import for_journal, logs_to_journal

# The drivers report these libraries' failures once, in their own words.
_NOISY_LIBRARIES = ("asyncua", "pymodbus")


class _OneLineFormatter(logging.Formatter):
    """Text from users and controllers cannot forge a log line."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return plain(super().formatMessage(record)).plain


class _JournalFormatter(_OneLineFormatter):
    """The journal adds the time."""

    def format(self, record: logging.LogRecord) -> str:
        return for_journal(super().format(record), record.levelno)


def start_logging(level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    timed = _OneLineFormatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(_JournalFormatter() if logs_to_journal() else timed)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("autotuner").setLevel(level)
    for name in _NOISY_LIBRARIES:
        logging.getLogger(name).setLevel(logging.CRITICAL)


def shorten_pauses() -> None:
    """Call once a config is loaded. On a large site, a full garbage collection stalls tests for 50 ms."""
    gc.freeze()
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, 100)
    # After each system call, the event loop can wait this long for the GIL. The default is 5 ms.
    sys.setswitchinterval(0.0005)


def stop_requested() -> asyncio.Event:
    """Set by SIGTERM, Ctrl-C or a closed terminal. A second signal changes nothing: loops must go back."""
    event = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, event.set)
    return event
