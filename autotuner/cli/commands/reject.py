"""`autotuner reject`."""

from typing import TYPE_CHECKING

import typer

from autotuner.cli.remote.command import daemon_command
from autotuner.cli.remote.options import Comment, RunId

if TYPE_CHECKING:
    from autotuner.cli.remote.client import Api


def register(app: typer.Typer) -> None:
    @daemon_command(app)
    def reject(api: "Api", run_id: RunId, comment: Comment = "") -> None:
        """Turn a proposal down. Nothing is written."""
        run = api.act(f"/runs/{run_id}/reject", comment=comment)
        print(f"Run {run_id} is rejected. Nothing was written to {run['loop']}.")
