"""The package's version. It stands only here: `pyproject.toml` reads it from this file."""

__version__ = "0.4.0"
