import io
import json
import subprocess
import sys

import pytest
from rich.console import Console
from typer.testing import CliRunner

from autotuner.cli.main import build_app
from autotuner.cli.report_view import print_report
from autotuner.reporting.wording import model_text, verdict

APP = build_app()
EXAMPLE = "tune --num=2 --den=50,15,1 --dead-time 1"


def run(line):
    return CliRunner().invoke(APP, line.split())


@pytest.fixture(scope="module")
def report():
    line = "tune --num=-2 --den=50,15,1 --dead-time 1 --rule ds-d --param tau_c=2.4 --max-gain 3 --json"
    command = [
        sys.executable,
        "-m",
        "autotuner",
        *line.split(),
        "--derivative-filter",
        "0",
        "--scan-time",
        "0",
    ]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def test_the_named_rule_is_reported_as_given_and_the_recommendation_is_safe(report):
    selected, recommended = report["selected"], report["recommended"]
    assert [selected[key] for key in ("kc", "ti", "td", "ms")] == pytest.approx(
        [-6.38, 7.6, 2.1, 1.87], rel=0.01
    )
    assert not selected["passes_gate"]
    assert recommended["kc"] == pytest.approx(-3)
    assert recommended["ms"] <= 1.6
    assert "fit" not in report


def test_the_terminal_view():
    text = run(f"{EXAMPLE} --form series --controller pi --present 1,20").output
    assert "2·e^(−1s) / (50s² + 15s + 1)" in text
    for expected in ("Present", "Recommended", "Controller's i (s)", "Use optimal"):
        assert expected in text


def test_a_series_controller_is_told_its_own_values_first_and_when_it_cannot_hold_a_rule():
    report = json.loads(
        run("tune --num=1 --den=4,1,1 --dead-time 0.2 --form series --rule imc --json").stdout
    )
    assert report["selected"]["td"] > report["selected"]["ti"] / 4
    assert "Td = Ti/4" in report["selected"]["reason"]
    assert f": P {report['recommended']['native']['p']:.4g} (gain)" in verdict(report)


def test_report_text_is_never_markup(report):
    console = Console(file=io.StringIO(), width=200)
    fit = {"grade": "fair", "rms": 0.2, "findings": ["[/bold] sticks \x1b[2J"]}
    print_report({**report, "fit": fit, "keep_present": True}, console)
    text = console.file.getvalue()
    assert "[/bold] sticks" in text
    assert "\x1b" not in text
    assert "Keep it" in text


def test_model_text():
    assert model_text({"num": [0.8, -1.6], "den": [3, 1, 0], "dead_time": 0}) == "(0.8s − 1.6) / (3s² + s)"


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("tune --num=two --den=1,1", 2, "numbers separated by commas"),
        ("tune --num=1 --den=1,,1", 2, "numbers separated by commas"),
        ("tune --num=nan --den=1,1", 2, "finite"),
        (f"{EXAMPLE} --rule amgio", 2, "did you mean amigo"),
        (f"{EXAMPLE} --rule ds-d --param tau=1", 2, "it takes: tau_c"),
        (f"{EXAMPLE} --rule ds-d --param tau_c", 2, "NAME=NUMBER"),
        (f"{EXAMPLE} --rule ds-d --param tau_c=99", 2, "outside the range"),
        (f"{EXAMPLE} --max-sensitivity 1", 2, "max_sensitivity"),
        (f"{EXAMPLE} --controller pd", 2, "'pi' or 'pid'"),
        (f"{EXAMPLE} --scan-time -1", 2, "scan_time"),
        (f"{EXAMPLE} --max-gain 0", 2, "--max-gain"),
        (f"{EXAMPLE} --present 1", 2, "2 or 3 numbers"),
        (f"{EXAMPLE} --rule kaya-iste", 3, "which this process is not"),
        ("tune --num=1 --den=1,-1 --dead-time 3", 3, "no safe tuning"),
        ("rules nothing-like-this", 2, "no rule mentions"),
    ],
)
def test_refusals(line, status, message):
    result = run(line)
    assert (result.exception.exit_status, result.output) == (status, "")
    assert message in str(result.exception)


def test_rules():
    ids = [entry["id"] for entry in json.loads(run("rules --json").output)]
    assert {"amigo", "migo", "ds-d", "simc", "kaya-iste", "kaya-ist2e", "ziegler-nichols", "optimal"} < set(
        ids
    )
    assert f"{len(ids)} rules" in run("rules").output
    assert "--param tau_c=" in run("rules ds-d").output
