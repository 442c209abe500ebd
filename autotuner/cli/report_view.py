"""Shows a tuning report in the terminal. Everything from the report is printed as text, never as markup."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from autotuner.cli.plain_text import plain
from autotuner.reporting.wording import (
    RESULTS,
    SETTINGS,
    Report,
    has_own_units,
    kind_text,
    model_text,
    number,
    verdict,
)

_RANKED_SHOWN = 8


def print_report(report: Report, console: Console, *, all_candidates: bool = False) -> None:
    console.print(_summary(report))
    console.print(_comparison(report))
    if report.get("candidates"):
        console.print(_ranking(report["candidates"], all_candidates))
    notes = _grid()
    for finding in (report.get("fit") or {}).get("findings", []):
        notes.add_row("Finding", plain(finding))
    for warning in report.get("warnings", []):
        notes.add_row(Text("Warning", style="yellow"), plain(warning))
    notes.add_row("Result", plain(verdict(report), "bold"))
    console.print(notes)


def _grid() -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True, min_width=8)
    grid.add_column(overflow="fold")
    return grid


def _summary(report: Report) -> Table:
    grid, model, selected = _grid(), report["model"], report["selected"]
    grid.add_row("Model", Text(f"{model_text(model)}   ({kind_text(model)})"))
    if report.get("relative_dead_time") is not None:
        grid.add_row("", f"relative dead time τ = {report['relative_dead_time']:.3f}")
    if fit := report.get("fit"):
        grid.add_row("Fit", Text(f"{fit['grade']}, RMS error {number(fit.get('rms'))}"))
    grid.add_row("Rule", plain(f"{selected['rule']}. {selected['reason']}"))
    return grid


def _comparison(report: Report) -> Table:
    columns = {name: report[name] for name in ("present", "selected", "recommended") if report.get(name)}
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("Ideal form")
    for name, entry in columns.items():
        heading = name.capitalize() + ("" if name == "present" else f"\n{entry['rule']}")
        table.add_column(Text(heading), justify="right", style="bold" if name == "recommended" else "")
    entries = list(columns.values())
    for key, label in SETTINGS.items():
        table.add_row(label, *(number(entry[key] or None, "off") for entry in entries))
    spec = report.get("controller", {})
    if spec.get("adjustable_setpoint_weight"):
        table.add_row("Setpoint weight b (advice)", *(number(entry["b"]) for entry in entries))
    if has_own_units(report):
        table.add_section()
        for term, unit in report["units"].items():
            values = (number((entry.get("native") or {}).get(term), digits=5) for entry in entries)
            table.add_row(Text(f"Controller's {term} ({unit})"), *values)
    table.add_section()
    for key, label in RESULTS.items():
        if any(entry.get(key) is not None for entry in entries):
            table.add_row(label, *(number(entry.get(key), digits=3) for entry in entries))
    table.add_row("Safety checks", *map(_outcome, entries))
    return table


def _ranking(candidates: Sequence[Report], everything: bool) -> Table:
    passing = sum(entry["passes_gate"] for entry in candidates)
    table = Table(
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
        title=f"Rules that pass the checks: {passing} of the {len(candidates)} that apply",
        title_justify="left",
        title_style="bold",
    )
    table.add_column("Rule", overflow="fold")
    for heading in ("Kc", "Ti", "Td", "Ms", "Mt", "IAE", "Checks"):
        table.add_column(heading, justify="right", no_wrap=True)
    for entry in candidates if everything else candidates[:_RANKED_SHOWN]:
        numbers = (number(entry[key] or None, digits=3) for key in ("kc", "ti", "td", "ms", "mt", "iae"))
        table.add_row(Text(entry["rule"]), *numbers, _outcome(entry))
    return table


def _outcome(entry: Report) -> Text:
    if entry.get("passes_gate", True):
        return Text("pass")
    return Text("fail", style="yellow") if entry.get("stable") else Text("unstable", style="red")
