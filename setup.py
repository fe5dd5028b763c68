"""Builds the native kernel once per instruction set. Without a compiler, the install goes on."""

import importlib.util
import os
import platform
import sys
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

SOURCES = sorted(map(str, Path("qmaxcal").rglob("*.cc")))
HEADERS = sorted(map(str, Path("qmaxcal").rglob("*.h")))
FLAGS = ["-std=c++17", "-O3", "-g0", "-fno-math-errno", "-fvisibility=hidden", "-pthread", "-w"]
INSTRUCTION_SETS: dict[str, list[str]] = {"generic": []}
if platform.machine() == "x86_64":
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma"]
# ctypes loads the kernel, so one wheel serves every Python. A build in place keeps the usual names.
ANY_PYTHON = "bdist_wheel" in sys.argv


def xla_headers() -> list[str]:
    spec = importlib.util.find_spec("jaxlib")
    return [str(Path(spec.origin).parent / "include")] if spec and spec.origin else []


class BuildKernels(build_ext):
    """Compiles in parallel, each library from one unit of its own that includes every source."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extension(self, ext: Extension) -> None:
        unit = Path(self.build_temp) / f"{ext.name.rpartition('.')[2]}.cc"
        unit.parent.mkdir(parents=True, exist_ok=True)
        unit.write_text("".join(f'#include "{source}"\n' for source in SOURCES))
        ext.sources = [str(unit)]
        super().build_extension(ext)


# Separate libraries, so the linker cannot share an AVX-512 copy of an inline function.
setup(
    packages=[*find_packages(include=["qmaxcal*"]), "qmaxcal.conf"],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
    ext_modules=[
        Extension(
            f"qmaxcal.dynamics.native._kernel_{name}",
            sources=SOURCES,
            depends=HEADERS,
            include_dirs=[".", "qmaxcal/dynamics/native", *xla_headers()],
            extra_compile_args=FLAGS + flags,
            extra_link_args=["-pthread"],
            language="c++",
            optional=True,
            py_limited_api=ANY_PYTHON,
        )
        for name, flags in reversed(INSTRUCTION_SETS.items())  # the slowest to compile first
    ],
)
