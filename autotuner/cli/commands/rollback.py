"""`autotuner rollback`."""

from typing import TYPE_CHECKING

import typer

from autotuner.cli.plain_text import wide_console
from autotuner.cli.remote.command import daemon_command
from autotuner.cli.remote.options import Comment, RunId, Yes, confirm

if TYPE_CHECKING:
    from autotuner.cli.remote.client import Api


def register(app: typer.Typer) -> None:
    @daemon_command(app)
    def rollback(api: "Api", run_id: RunId, comment: Comment = "", yes: Yes = False) -> None:
        """Put back the settings that a run replaced."""
        from autotuner.cli.remote.views import print_settings

        run = api.run_in_state(run_id, "applied")
        change = {"Applied": run["new_settings"], "Back to": run["old_settings"]}
        print_settings(change, run["report"]["units"], wide_console())
        confirm(f"Write the earlier settings to {run['loop']}?", yes)
        api.act(f"/runs/{run_id}/rollback", comment=comment)
        print(f"Rolled back. {run['loop']} has its earlier settings, and they were read back.")
