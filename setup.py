"""Builds the Cython kernels. Everything else is declared in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# RUNLESS_CHECKED=1 turns bounds checks and assertions on, for the sanitizer environment.
CHECKED = os.environ.get("RUNLESS_CHECKED") == "1"
# RUNLESS_PLAIN_C=1 builds the row loops as a compiler without GNU C's vector types does.
PLAIN_C = os.environ.get("RUNLESS_PLAIN_C") == "1"
# RUNLESS_OPTIMISE=0 or 1 builds sooner, for checks in which the kernels do little work.
LEVEL = os.environ.get("RUNLESS_OPTIMISE") or ("1" if CHECKED else "3")

# No -march: vector paths are chosen at run time. No -ffast-math: it would break -inf and
# change the floating-point mode of the whole process. MSVC must be told the sources' encoding.
FLAGS = ["/utf-8"] if sys.platform == "win32" else [f"-O{LEVEL}", "-g1" if CHECKED else "-g0"]

KERNELS = Path("cyx")
# Apart, so that one kind of build never reuses the other's objects.
BUILD = f"build/O{LEVEL}{'-checked' * CHECKED}{'-plain-c' * PLAIN_C}"

setup(
    ext_modules=cythonize(
        [
            Extension(
                f"runless.cyx.{source.stem}",
                [source.as_posix()],
                include_dirs=[str(KERNELS)],
                depends=[header.as_posix() for header in sorted(KERNELS.rglob("*.h"))],
                define_macros=[("RUNLESS_PLAIN_C", "1")] if PLAIN_C else [],
                extra_compile_args=FLAGS,
            )
            for source in sorted(KERNELS.glob("*.pyx"))
        ],
        build_dir=f"{BUILD}/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build": {"build_base": BUILD}, "build_ext": {"parallel": os.cpu_count()}},
)
