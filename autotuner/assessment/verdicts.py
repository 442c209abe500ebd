"""Measures to plain sentences, each with its next step."""

from collections.abc import Iterator

from autotuner.assessment.health import LoopContext, Measures, Problem, Verdict
from autotuner.recordings.durations import format_duration

_NOTABLE_SHARE = 0.2
_NOISY = 0.01  # of the PV's span
_NOTABLE_ERROR = 0.005  # of the PV's span
_LOW_HARRIS_INDEX = 0.2


def judge(measures: Measures, context: LoopContext) -> tuple[Verdict, ...]:
    verdicts = [*_sensor(measures, context), *_cycle(measures, context), *_authority(measures)]
    # Any of those explains a large error, and comes before tuning.
    verdicts = verdicts or [*_offset(measures, context)] or [*_sluggishness(measures, context)]
    return tuple(sorted(verdicts, key=lambda verdict: -verdict.severity))


def too_little_data(samples: int, needed: int) -> Verdict:
    return Verdict(
        Problem.TOO_LITTLE_DATA,
        f"Cannot tell yet: there are {samples} unbroken samples, and an assessment needs {needed}.",
        "Record for longer.",
        0.0,
    )


def _sensor(measures: Measures, context: LoopContext) -> Iterator[Verdict]:
    if measures.frozen_for is not None:
        yield Verdict(
            Problem.FROZEN_SENSOR,
            f"The PV held one value for {format_duration(measures.frozen_for)}, when it should have moved.",
            "Check the sensor, its range and its link to the controller.",
            0.9,
        )
    if context.pv_span and measures.noise and measures.noise > _NOISY * context.pv_span:
        share = measures.noise / context.pv_span
        yield Verdict(
            Problem.NOISY_SENSOR,
            f"The PV is noisy: it scatters by {share:.1%} of its range from one sample to the next.",
            "Check the sensor, its mounting and its wiring. If they are sound, filter the PV.",
            min(0.5, 15 * share),
        )


def _cycle(measures: Measures, context: LoopContext) -> Iterator[Verdict]:
    if measures.period is None or measures.amplitude is None:
        return
    cycle = f"by ±{measures.amplitude:.3g} about every {format_duration(measures.period)}"
    # A swing of 5% of the range is as bad as it gets.
    size = min(1.0, measures.amplitude / (0.05 * context.pv_span)) if context.pv_span else 0.5
    if measures.stiction:
        yield Verdict(
            Problem.STICTION,
            f"The valve sticks: the output moves about {measures.stiction_band:.2g} before the valve "
            f"follows, so the PV cycles {cycle}.",
            "Repair the valve or its positioner. Tuning will not cure this.",
            0.55 + 0.3 * size,
        )
        return
    if measures.manual_share == 1:
        cause, step = (
            "The loop is in manual, so the cause is outside it.",
            "Look upstream for the same period.",
        )
    else:
        cause = (
            "The valve shows no stiction."
            if measures.stiction is False
            else "Cannot tell if the valve sticks."
        )
        step = (
            "Put the loop in manual for a few cycles. If the swing stops, "
            f"{'retune' if measures.stiction is False else 'check the valve with small steps, then retune'}; "
            "if it goes on, look upstream for the same period."
        )
    yield Verdict(Problem.OSCILLATION, f"The PV oscillates {cycle}. {cause}", step, 0.15 + 0.6 * size**0.5)


def _authority(measures: Measures) -> Iterator[Verdict]:
    if measures.saturated_share and measures.saturated_share > _NOTABLE_SHARE:
        # An oscillation drives the output into its limits by itself.
        oscillating = measures.period is not None
        yield Verdict(
            Problem.SATURATION,
            f"The output is at a limit {measures.saturated_share:.0%} of the time, and cannot control there.",
            "Cure the oscillation first."
            if oscillating
            else "Check that the setpoint can be reached, and the size of the valve. Tuning will not help.",
            measures.saturated_share * (0.25 if oscillating else 0.6),
        )
    if measures.manual_share and measures.manual_share > _NOTABLE_SHARE:
        yield Verdict(
            Problem.MANUAL,
            f"The loop is in manual {measures.manual_share:.0%} of the time.",
            "Ask the operators why. If it behaves badly in automatic, retune.",
            0.4 * measures.manual_share,
        )


def _offset(measures: Measures, context: LoopContext) -> Iterator[Verdict]:
    mean, rms = measures.error_mean, measures.error_rms
    if mean is None or rms is None or not context.pv_span:
        return
    if abs(mean) > max(0.9 * rms, 2 * _NOTABLE_ERROR * context.pv_span):
        yield Verdict(
            Problem.OFFSET,
            f"The PV stays about {abs(mean):.3g} {'below' if mean > 0 else 'above'} its setpoint.",
            "Check that the valve follows the output. If it does, retune with integral action.",
            min(0.6, 0.2 + 4 * abs(mean) / context.pv_span),
        )


def _sluggishness(measures: Measures, context: LoopContext) -> Iterator[Verdict]:
    index, error = measures.harris_index, measures.error_rms
    if context.dead_time is None or index is None or error is None or index >= _LOW_HARRIS_INDEX:
        return
    if context.pv_span is None or error > _NOTABLE_ERROR * context.pv_span:
        share = f"only {index:.0%}" if index >= 0.01 else "under 1%"
        yield Verdict(
            Problem.SLUGGISH,
            f"The error, {error:.3g} RMS, is mostly avoidable: the dead time accounts for {share} "
            "of its variance.",
            "Retune.",
            0.35 - index,
        )
