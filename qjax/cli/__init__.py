"""The `qjax` command."""

from qjax._startup import collector_paused

with collector_paused():
    from qjax.cli.app import main

__all__ = ["main"]
