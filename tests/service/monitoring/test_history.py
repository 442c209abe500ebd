import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from autotuner.assessment.health import LoopContext, Problem
from autotuner.service.monitoring.evidence import Evidence, assess_each
from autotuner.service.monitoring.history import Control, History, Ring


@given(st.lists(st.integers(1, 25), min_size=1, max_size=60))
def test_a_ring_holds_the_latest_ticks_and_shows_gaps(steps):
    ring, ticks = Ring(2.0, 10), (1000 + np.cumsum(steps)).tolist()
    for tick in ticks:
        ring.add(tick, tick, 0, 0, Control.MANUAL)
    held = range(max(ticks[0], ticks[-1] - 9), ticks[-1] + 1)
    trend = ring.between()
    assert trend.time.tolist() == [2.0 * tick for tick in held]
    np.testing.assert_array_equal(trend.pv, [tick if tick in ticks else math.nan for tick in held])
    assert trend.control.tolist() == [Control.MANUAL * (tick in ticks) for tick in held]


def test_means_leave_out_bad_samples_and_remember_a_test():
    history = History(1.0)
    for tick in range(60, 181):
        control = Control.TEST if tick == 130 else Control.AUTOMATIC
        history.add(tick, math.nan if tick < 90 else tick, 5, 7, control)
    trend = history.coarse.between()
    assert trend.pv.tolist() == [104.5, 149.5]
    assert trend.control.tolist() == [Control.AUTOMATIC, Control.TEST]
    assert history.coarse.between(since=61).time.tolist() == [120]
    assert history.coarse.between(until=179).time.tolist() == [60]


def health_after(seconds, period, swinging=lambda _: True, control=lambda _: Control.AUTOMATIC):
    history, noise = History(1.0), np.random.default_rng(1).normal(0, 0.05, seconds).tolist()
    for tick in range(seconds):
        swing = 2 * math.sin(math.tau * tick / period) * swinging(tick)
        history.add(tick, 50 + swing + noise[tick], 50, 50 - swing, control(tick))
    context = LoopContext(output_limits=(0, 100), pv_span=100)
    return assess_each([Evidence(context, history.fine.between(), history.coarse.between())])[0]


def test_a_cycle_of_two_hours_is_found_in_the_means():
    health = health_after(50_000, period=7200)
    assert health.verdicts[0].problem is Problem.OSCILLATION
    assert abs(health.measures.period - 7200) < 400


def test_a_quick_cycle_that_has_stopped_is_not_reported():
    assert not health_after(20_000, period=300, swinging=lambda tick: tick < 16_000).oscillating


def test_the_recovery_from_a_test_is_not_held_against_the_loop():
    health = health_after(
        1000, 900, lambda t: 600 <= t < 800, lambda t: Control.TEST if 600 <= t < 700 else Control.AUTOMATIC
    )
    assert health.measures.error_rms == pytest.approx(0.05, rel=0.1)


def test_a_tests_own_cycle_is_not_held_against_the_loop():
    def tested(tick):
        return tick > 1000

    assert health_after(3000, 60, tested).oscillating
    assert not health_after(
        3000, 60, tested, lambda t: Control.TEST if tested(t) else Control.AUTOMATIC
    ).verdicts
