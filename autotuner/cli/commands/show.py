"""`autotuner show`."""

from typing import TYPE_CHECKING, Annotated

import typer

from autotuner.cli.plain_text import wide_console
from autotuner.cli.remote.command import daemon_command
from autotuner.cli.remote.options import AsJson, RunId

if TYPE_CHECKING:
    from autotuner.cli.remote.client import Api


def register(app: typer.Typer) -> None:
    @daemon_command(app)
    def show(
        api: "Api",
        run_id: RunId,
        everything: Annotated[bool, typer.Option("--all", help="List every candidate.")] = False,
        as_json: AsJson = False,
    ) -> None:
        """Show a run: its state, model and proposal."""
        from autotuner.cli.remote.views import print_json, print_run

        run = api.get(f"/runs/{run_id}")
        if as_json:
            print_json(run)
        else:
            print_run(run, wide_console(), all_candidates=everything)
