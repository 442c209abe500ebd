import pytest
from rich.console import Console

from autotuner.cli.remote.views import print_next_step


@pytest.mark.parametrize(
    ("verdict", "step"), [("matches", "Next: autotuner approve 7"), ("mismatch", "blocked")]
)
def test_the_next_step_is_never_an_approval_that_would_be_refused(capsys, verdict, step):
    print_next_step(
        {"id": 7, "state": "proposed", "report": {"conformance": {"verdict": verdict}}}, Console()
    )
    printed = capsys.readouterr().out
    assert step in printed
    assert ("approve 7" in printed) == (verdict == "matches")
