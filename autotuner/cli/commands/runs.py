"""`autotuner runs`."""

from typing import TYPE_CHECKING, Annotated

import typer

from autotuner.cli.plain_text import wide_console
from autotuner.cli.remote.command import daemon_command
from autotuner.cli.remote.options import AsJson

if TYPE_CHECKING:
    from autotuner.cli.remote.client import Api


def register(app: typer.Typer) -> None:
    @daemon_command(app)
    def runs(
        api: "Api",
        loop: Annotated[str | None, typer.Argument(help="Only the runs of this loop.")] = None,
        limit: Annotated[int, typer.Option(min=1, max=1000, help="How many at most.")] = 20,
        as_json: AsJson = False,
    ) -> None:
        """List the runs, newest first."""
        from autotuner.cli.remote.client import loop_path
        from autotuner.cli.remote.views import print_json, print_runs

        found = api.get("/runs", loop=loop, limit=limit)
        if loop is not None and not found:
            api.get(loop_path(loop))  # A misspelt name is an error, not an empty history.
        if as_json:
            print_json(found)
        else:
            print_runs(found, wide_console())
