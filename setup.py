"""Builds the Cython extension; all other metadata is in pyproject.toml."""

import os
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

EXT = Path("aircomp/_ext")
KERNEL = EXT / "ldpc_kernel.cpp"

# AIRCOMP_CHECKED=1 turns on Cython's bounds checks and the address and undefined-behaviour
# sanitizers. `make test-checked` builds and tests with it.
CHECKED = os.environ.get("AIRCOMP_CHECKED") == "1"
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []
FLAGS = ["-std=c++17", "-O1" if CHECKED else "-O3", "-g0", "-ffp-contract=fast", *SANITIZERS]

SIMD_FLAGS: dict[str, list[str]] = {"baseline": []}
if sysconfig.get_platform().endswith(("x86_64", "amd64", "universal2")):
    SIMD_FLAGS["avx2"] = ["-mavx2", "-mfma"]
    SIMD_FLAGS["avx512"] = ["-mfma", "-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"]


class BuildSimdVariants(build_ext):
    """Compiles the one kernel source once per instruction set and links them all in."""

    def build_extension(self, ext: Extension) -> None:
        def compile_variant(name: str) -> str:
            (built,) = self.compiler.compile(
                [str(KERNEL)],
                output_dir=str(Path(self.build_temp, name)),
                macros=[("AIRCOMP_ENTRY", f"ldpc_decode_{name}")],
                extra_postargs=FLAGS + SIMD_FLAGS[name],
            )
            return built

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            ext.extra_objects = list(pool.map(compile_variant, SIMD_FLAGS))
        super().build_extension(ext)


setup(
    cmdclass={"build_ext": BuildSimdVariants},
    ext_modules=cythonize(
        Extension(
            "aircomp._ext.ldpc",
            [str(EXT / "ldpc.pyx")],
            depends=[str(path) for path in [KERNEL, *sorted(EXT.glob("*.h"))]],
            include_dirs=[str(EXT)],
            language="c++",
            extra_compile_args=FLAGS,
            extra_link_args=SANITIZERS,
        ),
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={"language_level": 3, "boundscheck": CHECKED, "wraparound": False},
    ),
)
