"""`autotuner follow`."""

from typing import TYPE_CHECKING

import typer

from autotuner.cli.remote.command import daemon_command
from autotuner.cli.remote.options import AsJson, RunId

if TYPE_CHECKING:
    from autotuner.cli.remote.client import Api


def register(app: typer.Typer) -> None:
    @daemon_command(app)
    def follow(api: "Api", run_id: RunId, as_json: AsJson = False) -> None:
        """Watch a run to its end. Ctrl-C stops the watching, not the test."""
        from autotuner.cli.remote.following import follow_to_end

        follow_to_end(api, api.get(f"/runs/{run_id}"), as_json)
