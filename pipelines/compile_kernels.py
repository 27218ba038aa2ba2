"""The job that compiles the kernels once, and stores them in the installation."""

import contextlib
import platform
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from sketchbound.errors import InputError, SketchboundError
from sketchbound.kernels import portable
from sketchbound.settings.options import check_choice

_SAMPLE_JOBS = (sys.executable, "-P", "-m", "sketchbound.cli.sample_jobs")
"""The command that runs the sample jobs. They need a new process, since numba chooses its processor
once."""


def compile_kernels(level: str | None = None, *, progress: bool = False) -> dict[str, Any]:
    """Compile the kernels for every processor of a `level`, and store them in the installation.

    The level is "x86-64-v2", "x86-64-v3", "x86-64-v4" or "generic". By default it is "x86-64-v3" on
    x86-64, and "generic" elsewhere. Other levels that are stored stay. Processes that start
    afterwards use the code. Return the `level`, the code's `path` and `bytes`, and the number of
    `kernels`.
    """
    if level is None:
        level = "x86-64-v3" if platform.machine() == "x86_64" else "generic"
    _check_level(level)
    final = portable.FOLDER / level
    with _staging() as staging, tempfile.TemporaryDirectory(prefix="sketchbound-") as scratch:
        (staged := Path(staging, "new")).mkdir()
        stamp = portable.portable_stamp()
        _run_sample_jobs(portable.environment_to_fill(staged, level), scratch, progress)
        if not (kernels := len(list(staged.glob("*.nbi")))):
            raise SketchboundError("nothing was stored, since this numba saves its code otherwise")
        (staged / portable.STAMP_FILE).write_text(stamp)
        with contextlib.suppress(FileNotFoundError):
            final.rename(Path(staging, "old"))
        staged.rename(final)
    return {
        "level": level,
        "path": str(final),
        "bytes": sum(file.stat().st_size for file in final.iterdir()),
        "kernels": kernels,
    }


def _check_level(level: str) -> None:
    check_choice("level", level, tuple(portable.FEATURES))
    if lacking := sorted(set(portable.FEATURES[level]) - portable.target_features()):
        raise InputError(
            f"this processor cannot run the jobs that compile {level}, as it lacks "
            f"{', '.join(lacking)}; choose a lower --level, or compile on another machine"
        )


def _staging() -> tempfile.TemporaryDirectory[str]:
    """Make a hidden folder in the installation, from which the whole level is moved in at once."""
    try:
        portable.FOLDER.mkdir(exist_ok=True)
        return tempfile.TemporaryDirectory(prefix=".", dir=portable.FOLDER)
    except OSError as error:
        raise InputError(
            f"{portable.FOLDER}: cannot be written ({error.strerror}); compile as the "
            "installation's owner, before it is made read-only"
        ) from error


def _run_sample_jobs(environment: dict[str, str], scratch: str, progress: bool) -> None:
    """Run the sample jobs. Their program names each kind of work on its standard output, which is
    shown as the progress."""
    with tempfile.TemporaryFile("w+", errors="replace") as errors:
        done = subprocess.run(
            [*_SAMPLE_JOBS, scratch],
            env=environment | {"TMPDIR": scratch},
            stdin=subprocess.DEVNULL,
            stdout=2 if progress else subprocess.DEVNULL,
            stderr=errors,
        )
        errors.seek(0)
        last = errors.read().strip().rpartition("\n")[2].removeprefix("sketchbound: error: ")
    if done.returncode:
        raise SketchboundError(
            f"nothing was stored, since a sample job ended with status {done.returncode}: {last}"
        )
