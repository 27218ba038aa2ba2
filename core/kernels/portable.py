"""Portable code: kernels that `sketchbound compile` stored in the installation.

They are compiled for a level, which is a set of features that many processors share. A process
takes the highest stored level that its processor can run. Whatever that lacks is compiled for the
processor itself and cached, as in any installation.
"""

import functools
import os
import sys
from pathlib import Path

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core import codegen

from sketchbound.kernels.stamp import source_stamp

_V2 = ("crc32", "cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3")
_V3 = (*_V2, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
_V4 = (*_V3, "avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl")
FEATURES = {"x86-64-v4": _V4, "x86-64-v3": _V3, "x86-64-v2": _V2, "generic": ()}
"""The features that each level needs, from the highest level down. The names are LLVM's."""

FOLDER = Path(__file__).parent / "compiled"
"""The folder of portable code, which holds a folder for each stored level."""
STAMP_FILE = "stamp.txt"
_FILLING = "SKETCHBOUND_COMPILE_INTO"


@functools.cache
def portable_stamp() -> str:
    """Return a text that names all that portable code depends on, apart from its level."""
    libraries = (f"{each.__name__}-{each.__version__}" for each in (numba, llvmlite, np))
    python = f"{sys.implementation.cache_tag}{sys.abiflags}"
    return " ".join([source_stamp(), python, *libraries, binding.get_process_triple()])


@functools.cache
def target_features() -> frozenset[str]:
    """Return the features that numba compiles for: by default, this processor's."""
    listed = numba.config.CPU_FEATURES
    if listed is None:
        listed = codegen.get_host_cpu_features()
    return frozenset(each[1:] for each in listed.split(",") if each.startswith("+"))


def compiles_for_this_processor() -> bool:
    return numba.config.CPU_NAME is None and numba.config.CPU_FEATURES is None


@functools.cache
def level_in_use() -> str | None:
    """Return the stored level that this process loads code from, or None."""
    if numba.config.BOUNDSCHECK or not compiles_for_this_processor():
        return None  # numba was asked for other code than is stored
    for level, needed in FEATURES.items():
        try:
            stamp = (FOLDER / level / STAMP_FILE).read_bytes()
        except OSError:
            continue
        if target_features().issuperset(needed) and stamp == portable_stamp().encode():
            return level
    return None


def is_passed_over() -> bool:
    """Return whether the installation has portable code, of which this process can use none."""
    return level_in_use() is None and any(os.path.exists(FOLDER / level) for level in FEATURES)


def environment_to_fill(folder: Path, level: str) -> dict[str, str]:
    """Return the environment for a process that compiles for `level`, and saves in `folder`."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    return kept | {
        _FILLING: str(folder),
        "NUMBA_CPU_NAME": level,
        "NUMBA_CPU_FEATURES": ",".join(f"+{feature}" for feature in FEATURES[level]),
        "NUMBA_DISABLE_INTEL_SVML": "1",  # a library that another machine may lack
    }


def folder_to_fill() -> Path | None:
    """Return the folder to save kernels in, if `sketchbound compile` started this process."""
    return Path(os.environ[_FILLING]) if _FILLING in os.environ else None
