"""The entry point for `python -m sketchbound.cli`."""

from sketchbound.cli.main import run

run()
