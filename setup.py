"""Build the Cython modules, and their C kernels once per instruction set.

Every ``NAME.pyx`` under ``_core`` is an extension. If ``simd/NAME.c`` lies beside it, that is
compiled for each instruction set and linked into the extension.
"""

import os
import re
import sysconfig
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE = Path("src/stocsim/_core")
INCLUDE_DIRS = [CORE, CORE.parent / "include"]
INCLUDE = re.compile(rb'^[ \t]*#[ \t]*include[ \t]*"([^"]+)"', re.MULTILINE)
SHARED_RUNTIME = "stocsim._core._cyutility"

# Contraction is off, so a*b + c rounds twice everywhere and only an explicit fma() rounds once.
GNU_FLAGS = {
    "common": ["-g0", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off"],
    "cython": ["-O2"],
    "portable": ["-O3"],
    "avx2": ["-O3", "-mavx2", "-mfma", "-mbmi2"],
    "avx512": [
        *["-O3", "-mavx2", "-mfma", "-mbmi2", "-mprefer-vector-width=512"],
        *["-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw"],
    ],
}
# /GL- keeps the linker from generating code, which could mix the instruction sets.
MSVC_FLAGS = {
    "common": ["/std:c11", "/fp:precise", "/GL-"],
    "cython": [],
    "portable": [],
    "avx2": ["/arch:AVX2"],
    "avx512": ["/arch:AVX512"],
}


def targets_x86_64() -> bool:
    if os.environ.get("STOCSIM_PORTABLE_ONLY"):
        return False
    if archs := os.environ.get("ARCHFLAGS"):
        return archs.split() == ["-arch", "x86_64"]
    return sysconfig.get_platform().endswith(("x86_64", "amd64"))


def with_includes(sources: list[Path]) -> set[Path]:
    """These files and those of the project that they include, directly or not."""
    found, unread = set(sources), list(sources)
    while unread:
        source = unread.pop()
        for name in INCLUDE.findall(source.read_bytes()):
            places = (folder / name.decode() for folder in [source.parent, *INCLUDE_DIRS])
            header = next((place.resolve() for place in places if place.is_file()), None)
            if header and header not in found:
                found.add(header)
                unread.append(header)
    return found


class BuildWithKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extension(self, ext: Extension) -> None:
        flags = MSVC_FLAGS if self.compiler.compiler_type == "msvc" else GNU_FLAGS
        ext.extra_compile_args = flags["common"] + flags["cython"]
        *folders, name = ext.name.split(".")
        kernel = Path("src", *folders, "simd", f"{name}.c")
        sources = [*map(Path, ext.sources), *filter(Path.exists, [kernel])]
        ext.depends = [*ext.depends, *map(str, with_includes(sources))]
        if kernel.exists() and self.is_stale(ext):
            for isa in ["portable", "avx2", "avx512"] if X86_64 else ["portable"]:
                ext.extra_objects += self.compiler.compile(
                    [str(kernel)],
                    output_dir=os.path.join(self.build_temp, isa),
                    macros=[*ext.define_macros, ("SS_ISA", isa)],
                    include_dirs=ext.include_dirs,
                    extra_postargs=flags["common"] + flags[isa],
                )
        super().build_extension(ext)

    def is_stale(self, ext: Extension) -> bool:
        built = self.get_ext_fullpath(ext.name)
        if self.force or not os.path.exists(built):
            return True
        return max(map(os.path.getmtime, ext.sources + ext.depends)) > os.path.getmtime(built)


def extension(name: str, source: str) -> Extension:
    return Extension(
        name,
        [source],
        include_dirs=[numpy.get_include(), *map(str, INCLUDE_DIRS)],
        libraries=[] if os.name == "nt" else ["m"],
        define_macros=[
            ("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"),
            ("NPY_TARGET_VERSION", "NPY_2_0_API_VERSION"),
            ("SS_X86_64", str(int(X86_64))),
        ],
    )


X86_64 = targets_x86_64()


def main() -> None:
    sources = sorted(CORE.rglob("*.pyx"))
    modules = [extension(".".join(p.with_suffix("").parts[1:]), p.as_posix()) for p in sources]
    setup(
        cmdclass={"build_ext": BuildWithKernels},
        ext_modules=cythonize(
            [*modules, extension(SHARED_RUNTIME, (CORE / "_cyutility.c").as_posix())],
            include_path=["src"],
            nthreads=os.cpu_count() or 0,
            shared_utility_qualified_name=SHARED_RUNTIME,
            compiler_directives={
                "language_level": 3,
                "boundscheck": False,
                "cdivision": True,
                "initializedcheck": False,
                "auto_pickle": False,
                "freethreading_compatible": True,
            },
        ),
    )


if __name__ == "__main__":
    main()
