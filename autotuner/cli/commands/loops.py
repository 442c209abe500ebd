"""`autotuner loops`."""

from typing import TYPE_CHECKING

import typer

from autotuner.cli.plain_text import wide_console
from autotuner.cli.remote.command import daemon_command
from autotuner.cli.remote.options import AsJson

if TYPE_CHECKING:
    from autotuner.cli.remote.client import Api


def register(app: typer.Typer) -> None:
    @daemon_command(app)
    def loops(api: "Api", as_json: AsJson = False) -> None:
        """List the loops, with their links, alarms and waiting proposals."""
        from autotuner.cli.remote.views import print_json, print_loops

        found = api.get("/loops")
        if as_json:
            print_json(found)
        else:
            print_loops(found, wide_console())
