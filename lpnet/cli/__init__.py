"""The `lpnet` command."""

from lpnet.cli.command import main

__all__ = ["main"]
