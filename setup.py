"""Builds the Cython extensions; all other metadata is in pyproject.toml."""

import os
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

EXT = Path("aircomp/_ext")

# AIRCOMP_CHECKED=1 turns on Cython's bounds checks and the address and undefined-behaviour
# sanitizers. `make test-checked` builds and tests with it.
CHECKED = os.environ.get("AIRCOMP_CHECKED") == "1"
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []
FLAGS = ["-std=c++17", "-O1" if CHECKED else "-O3", "-g0", "-ffp-contract=fast", *SANITIZERS]

SIMD_FLAGS: dict[str, list[str]] = {"baseline": []}
if sysconfig.get_platform().endswith(("x86_64", "amd64")):
    SIMD_FLAGS["avx2"] = ["-mavx2", "-mfma"]
    SIMD_FLAGS["avx512"] = ["-mfma", "-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"]


class BuildSimdVariants(build_ext):
    """Compiles a module's NAME_kernel.cpp once per instruction set, and links them all in."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or True

    def build_extension(self, ext: Extension) -> None:
        kernel = EXT / f"{ext.name.rpartition('.')[2]}_kernel.cpp"

        def compile_variant(name: str) -> str:
            (built,) = self.compiler.compile(
                [str(kernel)],
                output_dir=str(Path(self.build_temp, name)),
                macros=[("AIRCOMP_VARIANT", name)],
                extra_postargs=FLAGS + SIMD_FLAGS[name],
            )
            return built

        if kernel.exists():
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                ext.extra_objects = list(pool.map(compile_variant, SIMD_FLAGS))
        super().build_extension(ext)


setup(
    cmdclass={"build_ext": BuildSimdVariants},
    ext_modules=cythonize(
        [
            Extension(
                f"aircomp._ext.{module.stem}",
                [str(module)],
                depends=[str(path) for path in sorted([*EXT.glob("*.h"), *EXT.glob("*.cpp")])],
                include_dirs=[str(EXT)],
                define_macros=[("AIRCOMP_X86_VARIANTS", None)] if "avx2" in SIMD_FLAGS else [],
                language="c++",
                extra_compile_args=FLAGS,
                extra_link_args=SANITIZERS,
            )
            for module in sorted(EXT.glob("*.pyx"))
        ],
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
