"""Copies of the package, laid out as an installation is, that a test may compile, move and edit."""

import os
import shutil
import subprocess
import sys
import tomllib

from support import ROOT


def install(site):
    """Copies the sources into `site`, and returns the package's folder."""
    layout = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    for package, folder in layout["package-dir"].items():
        left_out = shutil.ignore_patterns("__pycache__", "compiled")
        shutil.copytree(ROOT / folder, site.joinpath(*package.split(".")), ignore=left_out)
    return site / "sketchbound"


def unpack_elsewhere(site, other):
    """Copies an installation as a packer might, with new times and without Python's caches."""
    left_out = shutil.ignore_patterns("__pycache__")
    shutil.copytree(site, other, copy_function=shutil.copy, ignore=left_out)
    return other / "sketchbound"


def environment_of(site, **more):
    """A user's environment for it, without the tests' settings of numba."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    return kept | {"PYTHONPATH": str(site)} | more


def run_python(site, *arguments, **more):
    command = [sys.executable, "-P", *arguments]
    return subprocess.run(command, env=environment_of(site, **more), capture_output=True, text=True)
