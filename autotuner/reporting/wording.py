"""The words and numbers of a tuning report, the same in the terminal and on a page."""

from collections.abc import Mapping, Sequence
from typing import Any

Report = Mapping[str, Any]

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_KINDS = {
    "delay": "pure dead time",
    "fopdt": "first order",
    "sopdt": "second order",
    "ipdt": "integrating",
    "foipdt": "integrating with a lag",
    "ufopdt": "unstable, first order",
    "usopdt": "unstable, second order",
}
SETTINGS = {"kc": "Gain Kc", "ti": "Integral time Ti (s)", "td": "Derivative time Td (s)"}
RESULTS = {
    "ms": "Sensitivity peak Ms",
    "mt": "Complementary peak Mt",
    "gain_margin": "Gain margin",
    "phase_margin": "Phase margin (°)",
    "iae": "IAE after a unit load step",
    "output_noise": "Output noise (% RMS)",
}


def model_text(model: Report) -> str:
    """Such as "2·e^(−3s) / (10s + 1)"."""
    numerator, denominator = _polynomial(model["num"]), _polynomial(model["den"])
    delay = f"·e^(−{number(model['dead_time'])}s)" if model["dead_time"] else ""
    return f"{numerator}{delay}" + ("" if denominator == "1" else f" / {denominator}")


def kind_text(model: Report) -> str:
    kind: str = model["kind"]
    return _KINDS.get(kind, kind.replace("-", " "))


def has_own_units(report: Report) -> bool:
    usual = report.get("units", {}) in ({}, {"p": "gain", "i": "s", "d": "s"})
    return not usual or report.get("controller", {}).get("form", "ideal") != "ideal"


def verdict(report: Report) -> str:
    best, present, selected = report["recommended"], report.get("present") or {}, report["selected"]
    if report.get("keep_present"):
        return "Keep it: the present tuning is about as good as the best one found."
    terms = [f"Kc {number(best['kc'])}"]
    terms += [f"{name} {number(best[name.lower()])} s" for name in ("Ti", "Td") if best[name.lower()]]
    settings = f"{', '.join(terms)} (ideal form)"
    if has_own_units(report) and best.get("native"):
        # These are what gets typed in, so they come first.
        own = (
            f"{term.upper()} {number(best['native'][term])} ({unit})"
            for term, unit in report["units"].items()
        )
        settings = f"{', '.join(own)} on the controller, which is {settings}"
    sentences = [f"Use {best['rule']}: {settings}."]
    for name, entry in (("The present tuning", present), (f"The rule {selected['rule']}", selected)):
        if entry.get("gate_reasons"):
            sentences.append(f"{name} fails the checks: {'; '.join(entry['gate_reasons'])}.")
    return " ".join(sentences)


def number(value: float | None, missing: str = "–", digits: int = 4) -> str:
    if value is None:
        return missing
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 10**digits <= abs(rounded) < 1e7 else f"{rounded:.{digits}g}"


def _polynomial(coefficients: Sequence[float]) -> str:
    terms = []
    for power, value in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        if value:
            size = "" if abs(value) == 1 and power else number(abs(value))
            variable = ["", "s", "s" + str(power).translate(_SUPERSCRIPTS)][min(power, 2)]
            terms.append(f"{'−' if value < 0 else '+'} {size}{variable}")
    text = " ".join(terms)
    text = text[2:] if text[0] == "+" else f"−{text[2:]}"
    return f"({text})" if len(terms) > 1 else text
