"""From a model to a checked recommendation."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from autotuner.control.model import ProcessModel
from autotuner.control.pid import PidSettings
from autotuner.control.step_features import relative_dead_time, step_features
from autotuner.control.sweep import Band
from autotuner.control.transfer import scanned_plant
from autotuner.errors import InputError, NoSafeTuningError
from autotuner.tuning import advice
from autotuner.tuning.catalogue import check_recommend
from autotuner.tuning.gate import Candidate, Gate
from autotuner.tuning.optimiser import optimise
from autotuner.tuning.ranking import Ranking
from autotuner.tuning.request import TuningRequest
from autotuner.tuning.rules.averaging_level import AVERAGING_LEVEL, level_swing

__all__ = ["Candidate", "Proposal", "judge", "propose"]

# Two tests of one loop differ by about this much, so a smaller gain is no reason to retune.
_KEEP_WITHIN_COST = 1.1
_KEEP_WITHIN_M = 1.05


@dataclass(frozen=True)
class Proposal:
    """`limit` is the bound on Ms and Mt that the gate used: the target, unless that is out of reach."""

    model: ProcessModel
    request: TuningRequest
    selected: Candidate
    recommended: Candidate
    candidates: tuple[Candidate, ...]
    present: Candidate | None
    keep_present: bool
    limit: float
    warnings: tuple[str, ...]

    def to_report(self) -> dict[str, Any]:
        """The tuning report, as strict JSON."""
        model, options, controller = self.model, self.request.options, self.request.controller
        return {
            "model": model.to_json(),
            "relative_dead_time": relative_dead_time(model),
            "step_response": asdict(step_features(model)) if model.is_self_regulating else None,
            "controller": controller.spec.model_dump(),
            "units": controller.units,
            "target": {
                "controller": "pid" if self.request.wants_derivative else "pi",
                "objective": options.objective,
                "max_sensitivity": options.max_sensitivity,
                "limit": self.limit,
                "reached": self.limit <= options.max_sensitivity,
            },
            "selected": self.selected.to_report(),
            "recommended": self.recommended.to_report(),
            "present": self.present.to_report() if self.present else None,
            "keep_present": self.keep_present,
            "measurement_filter": advice.measurement_filter(self.recommended),
            "candidates": [candidate.to_report() for candidate in self.candidates],
            "warnings": list(self.warnings),
        }


def propose(model: ProcessModel, request: TuningRequest | None = None) -> Proposal:
    """Ranks every rule that applies, and the optimiser. Raises NoSafeTuningError if none passes the gate."""
    request = _checked(model, request or TuningRequest())
    check_recommend(request.options.recommend)
    ranking = Ranking(model, request)
    warnings = list(advice.about_model(model, request))
    recommended = _recommend(ranking, request, warnings)
    warnings += advice.about_recommendation(model, request, recommended, ranking.limit)

    if model.is_unstable:
        warnings += advice.about_speed(recommended, ranking.candidates)

    present, keep = None, False
    if request.present is not None:
        present = Gate(model, request, ranking.limit).judge(
            request.present, "present", "The settings in use."
        )
        keep = _is_as_good(model, request, request.present, recommended, ranking.limit)
    return Proposal(
        model,
        request,
        ranking.selected,
        recommended,
        ranking.candidates,
        present,
        keep,
        ranking.limit,
        tuple(warnings),
    )


def judge(model: ProcessModel, settings: PidSettings, request: TuningRequest | None = None) -> Candidate:
    """Puts any settings through the gate that `propose` uses."""
    request = _checked(model, request or TuningRequest())
    name, reason, target = "edited", "Entered by hand.", request.options.max_sensitivity
    candidate = Gate(model, request, target).judge(settings, name, reason)
    if candidate.passes_gate or not candidate.performance.stable:
        return candidate
    try:
        limit = optimise(model, request).limit
    except NoSafeTuningError:
        return candidate
    return Gate(model, request, limit).judge(settings, name, reason)


def _checked(model: ProcessModel, request: TuningRequest) -> TuningRequest:
    action = "reverse" if model.gain_sign > 0 else "direct"
    if request.infer_action:
        request = replace(request, controller=request.controller.with_spec(action=action))
    spec = request.controller.spec
    if spec.action != action:
        raise NoSafeTuningError(
            f"The controller is set as {spec.action}-acting, but the PV "
            f"{'rises' if model.gain_sign > 0 else 'falls'} when the output rises, "
            f"which needs {action} action. "
            "Check that the data is of this loop, the controller itself, and controller.action in the config."
        )
    plant = scanned_plant(model, spec)
    if not (plant.dead_time or len(plant.den) > 1):
        raise InputError("the model has no lag and no dead time to tune for: give one of them")
    band = Band.of_plant(plant)
    decades = max(abs(math.log10(band.low)), abs(math.log10(band.high))) if band.low else math.inf
    if decades > 15 or (decades + 8) * len(plant.den) > 280 or not 1e-20 < abs(model.gain) < 1e20:
        raise InputError(
            "the model's numbers are out of range: keep its times within 1e-15 to 1e15 s and its gain "
            "within 1e-20 to 1e20, and leave out lags that are negligible"
        )
    return request


def _recommend(ranking: Ranking, request: TuningRequest, warnings: list[str]) -> Candidate:
    passing = {candidate.rule: candidate for candidate in ranking.candidates if candidate.passes_gate}
    if not passing:
        nearest = ranking.candidates[0]
        raise NoSafeTuningError(
            f"no safe tuning: even the best candidate fails, as {'; '.join(nearest.gate_reasons)}. "
            "Check the bounds on p, i and d, and the limits on sensitivity and noise"
        )
    best = next(iter(passing.values()))
    pinned = request.options.recommend
    if pinned == "selected":
        pinned = ranking.selected.rule
    elif pinned == "best":
        if request.options.objective != "averaging-level":
            return best
        pinned = AVERAGING_LEVEL.id
    if pinned in passing:
        return passing[pinned]
    failed = next((candidate for candidate in ranking.candidates if candidate.rule == pinned), None)
    why = "; ".join(failed.gate_reasons) if failed else "it has no answer for this process and these limits"
    warnings.append(f"The rule {pinned} was asked for, but {why}. {best.rule} is recommended in its place.")
    return best


def _is_as_good(
    model: ProcessModel, request: TuningRequest, settings: PidSettings, recommended: Candidate, limit: float
) -> bool:
    present = Gate(model, request, limit * _KEEP_WITHIN_M).judge(settings, "present", "")
    if not present.passes_gate:
        return False
    if recommended.rule == AVERAGING_LEVEL.id:
        gentle = abs(settings.kc) <= _KEEP_WITHIN_COST * abs(recommended.settings.kc) and not settings.td
        band = request.options.level_deviation * _KEEP_WITHIN_M
        return gentle and level_swing(model, settings, request) <= band
    old, new = present.performance.iae, recommended.performance.iae
    return old is not None and (new is None or old <= _KEEP_WITHIN_COST * new)
