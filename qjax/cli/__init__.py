"""The `qjax` command."""

from qjax.cli.app import main

__all__ = ["main"]
