"""The package's version. This is its one place: `pyproject.toml` reads it from here."""

__version__ = "0.3.0"
