"""The commands."""

from ddps_sim.cli.main import main

__all__ = ["main"]
