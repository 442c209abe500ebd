"""Runs the rules on a model, puts each through the gate, and ranks them."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from autotuner.control.model import ProcessModel
from autotuner.control.performance import evaluate
from autotuner.control.pid import PidSettings
from autotuner.errors import NoSafeTuningError
from autotuner.tuning.catalogue import CATALOGUE, find_rule
from autotuner.tuning.gate import Candidate, Gate
from autotuner.tuning.optimiser import optimise, setpoint_weight
from autotuner.tuning.request import TuningRequest
from autotuner.tuning.rule import NotApplicableError, Rule
from autotuner.tuning.rules.averaging_level import AVERAGING_LEVEL
from autotuner.tuning.rules.optimal import OPTIMAL
from autotuner.tuning.selection import Choice, choices


class Ranking:
    """`selected` is exactly as its rule gives it; `candidates` are as the registers would hold them."""

    def __init__(self, model: ProcessModel, request: TuningRequest) -> None:
        self._model, self._request = model, request
        choice, exact = self._select()
        optimum = optimise(model, request)
        self.limit = float(optimum.limit)
        self._gate = Gate(model, request, self.limit)

        best = replace(optimum.settings, b=setpoint_weight(model, optimum.settings, request))
        designs = {OPTIMAL.id: best, choice.rule.id: exact or best}
        for rule in CATALOGUE.values():
            asked = (request.options.recommend, request.options.objective)
            wanted = rule is not AVERAGING_LEVEL or rule.id in asked
            if wanted and rule.id not in designs:
                with suppress(NoSafeTuningError):
                    designs[rule.id] = rule.design(model, request)

        judged = {name: self._judge(CATALOGUE[name], settings) for name, settings in designs.items()}
        self.selected = self._as_given(judged[choice.rule.id], exact, choice.reason)
        self.candidates = tuple(sorted(judged.values(), key=_rank))

    def _select(self) -> tuple[Choice, PidSettings | None]:
        """The choice and its settings, which are None while they wait for the optimiser."""
        request = self._request
        if request.rule is not None:
            choice = Choice(find_rule(request.rule), "This rule was asked for by name.")
            return choice, self._design(choice)
        for choice in choices(self._model, request):
            try:
                return choice, self._design(choice)
            except NotApplicableError:
                if request.parameters:
                    raise
        raise AssertionError("the optimiser is always the last choice")

    def _design(self, choice: Choice) -> PidSettings | None:
        request = self._request
        if choice.rule is OPTIMAL and not request.parameters:
            return None
        asked = request.with_options(controller="pi") if choice.pi_only else request
        return choice.rule.design(self._model, asked, request.parameters)

    def _judge(self, rule: Rule[Any], settings: PidSettings) -> Candidate:
        reason = f"{rule.authors} ({rule.year}): {rule.aim}."
        if rule in (OPTIMAL, AVERAGING_LEVEL):
            reason = f"{rule.aim[0].upper()}{rule.aim[1:]}."
        if settings.ti is not None and not self._request.controller.can_hold(settings):
            settings = replace(settings, td=settings.ti / 4)
            reason += " Td is cut to Ti/4, the most that a series controller can hold."
        return self._gate.judge(settings, rule.id, reason)

    def _as_given(self, held: Candidate, exact: PidSettings | None, reason: str) -> Candidate:
        if exact is None:
            return replace(held, reason=reason)
        if exact.ti is not None and not self._request.controller.can_hold(exact):
            reason += " A series controller cannot hold this Td: its values and the checks are for Td = Ti/4."
        performance = evaluate(self._model, exact, self._request.controller)
        return replace(held, reason=reason, settings=exact, performance=performance)


def _rank(candidate: Candidate) -> tuple[bool, float]:
    """Those that pass, by IAE; then the rest, by how near they come."""
    performance = candidate.performance
    if not candidate.passes_gate:
        return True, performance.m
    return False, math.inf if performance.iae is None else performance.iae
