"""Options and arguments that several commands to a running daemon share."""

import sys
from typing import Annotated

import typer

from autotuner.errors import InputError

RunId = Annotated[int, typer.Argument(metavar="RUN", help="The run's number, as `autotuner runs` lists it.")]
Comment = Annotated[str, typer.Option("--comment", "-m", help="For the audit trail.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only the daemon's answer, as JSON.")]


def confirm(question: str, yes: bool) -> None:
    """Returns only with the user's consent."""
    if yes:
        return
    if not sys.stdin.isatty():
        raise InputError("nothing was done, as there is no terminal to ask on. Add --yes to go ahead.")
    try:
        agreed = typer.confirm(question, err=True)
    except typer.Abort:
        agreed = False
    if not agreed:
        raise InputError("nothing was done, as you did not agree.")
