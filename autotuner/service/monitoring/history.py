"""A loop's recent past, in a fixed amount of memory.

Samples fall on ticks, `tick * interval` seconds on the event loop's clock, so no time is stored.
"""

import math
from array import array
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

FINE_SAMPLES = 3600
COARSE_SAMPLES = 1440
COARSE_FACTOR = 60
_LONGEST_SETTLING = FINE_SAMPLES // 2


class Control(IntEnum):
    """Who was moving the output. A mean takes the highest of its samples."""

    UNKNOWN = 0
    AUTOMATIC = 1
    MANUAL = 2
    SETTLING = 3  # in automatic, but still working off a test
    TEST = 4


@dataclass(frozen=True, eq=False)
class Trend:
    """Evenly spaced samples, `interval` seconds apart from `start`. What could not be read is NaN."""

    start: float
    interval: float
    pv: NDArray[np.float32]
    setpoint: NDArray[np.float32]
    output: NDArray[np.float32]
    control: NDArray[np.uint8]

    @property
    def time(self) -> NDArray[np.float64]:
        return self.start + self.interval * np.arange(len(self.pv), dtype=np.float64)


class Ring:
    """The latest `size` ticks, at 13 bytes each."""

    def __init__(self, interval: float, size: int) -> None:
        self.interval = interval
        self._size = size
        self._values = array("f", [math.nan]) * (3 * size)
        self._control = bytearray(size)
        self._first = self._next = 0

    @property
    def span(self) -> float:
        """Seconds held when full."""
        return self.interval * self._size

    def add(self, tick: int, pv: float, setpoint: float, output: float, control: int) -> None:
        """Ticks must rise. Those passed over become gaps."""
        values = self._values
        if self._first == self._next:
            self._first = tick
        elif tick > self._next:
            missed = np.arange(max(self._next, tick - self._size), tick) % self._size
            np.frombuffer(values, np.float32).reshape(-1, 3)[missed] = np.nan
            np.frombuffer(self._control, np.uint8)[missed] = Control.UNKNOWN
        slot = tick % self._size
        values[3 * slot], values[3 * slot + 1], values[3 * slot + 2] = pv, setpoint, output
        self._control[slot] = control
        self._next = tick + 1

    def between(self, since: float = -math.inf, until: float = math.inf) -> Trend:
        """A copy of the samples whose whole interval lies between these times."""
        first = math.ceil(max(self._first, self._next - self._size, since / self.interval))
        end = math.floor(min(self._next, until / self.interval))
        slots = np.arange(first, max(first, end)) % self._size
        pv, setpoint, output = np.frombuffer(self._values, np.float32).reshape(-1, 3).take(slots, axis=0).T
        control = np.frombuffer(self._control, np.uint8)[slots]
        return Trend(first * self.interval, self.interval, pv, setpoint, output, control)


@dataclass(slots=True)
class _Sums:
    block: int
    count: int = 0
    pv: float = 0.0
    setpoint: float = 0.0
    output: float = 0.0
    control: int = Control.UNKNOWN


class History:
    """`fine` holds every sample, and `coarse` means of 60: an hour and a day, when sampled each second."""

    def __init__(self, interval: float) -> None:
        self.fine = Ring(interval, FINE_SAMPLES)
        self.coarse = Ring(interval * COARSE_FACTOR, COARSE_SAMPLES)
        self.settings_changed = -math.inf
        self._settings: tuple[float, ...] | None = None
        self._sums = _Sums(0)
        self._unsettled = 0

    def add(self, tick: int, pv: float, setpoint: float, output: float, control: int) -> None:
        """After a test, the loop counts as settling for as long as the test took."""
        if control == Control.TEST:
            self._unsettled = min(self._unsettled + 1, _LONGEST_SETTLING)
        elif self._unsettled:
            self._unsettled -= 1
            control = Control.SETTLING if control == Control.AUTOMATIC else control
        self.fine.add(tick, pv, setpoint, output, control)
        sums = self._sums
        if tick // COARSE_FACTOR != sums.block:
            if count := sums.count:
                means = (sums.pv / count, sums.setpoint / count, sums.output / count)
                self.coarse.add(sums.block, *means, sums.control)
            sums = self._sums = _Sums(tick // COARSE_FACTOR)
        if control and not math.isnan(pv + setpoint + output):
            sums.count += 1
            sums.pv += pv
            sums.setpoint += setpoint
            sums.output += output
            sums.control = max(sums.control, control)

    def note_settings(self, time: float, settings: tuple[float, ...]) -> None:
        if self._settings not in (None, settings):
            self.settings_changed = time
        self._settings = settings
