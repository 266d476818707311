"""Numba's compiler, with stocsim's mathematics and with an optimiser that vectorises over points.

Both are chosen for each function, by ``pipeline_class``, so no other Numba code is affected.
"""

import re
from typing import Any

import llvmlite.binding as llvm  # type: ignore[import-untyped]
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from stocsim._core import cpu
from stocsim._core.replay import AS_RELEASED
from stocsim.runtime._compiled import _flattening, _library

# An older Numba lacks LLVM's passes, and compiles as it would without stocsim.
_HAS_PASSES = numba.version_info.short >= (0, 62)
_MOST_UNROLLED = 7000  # instructions, beyond which compiling would take seconds
_MOST_INLINED = 12  # calls of elementary functions
_UNROLLING = "loop_simplify lcssa loop_rotate loop_unroll"
_TIDYING = "sroa instruction_combine simplify_cfg"
_FEATURES = {"portable": "", "avx2": "+avx2,+fma,+bmi2"}


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The code of one of the user's functions.

    It keeps its unoptimised form for those that call it, which know the lengths of its arrays.
    """

    _final_module: Any
    _unoptimised: Any

    def __init__(self, codegen: Any) -> None:
        super().__init__(codegen, "model")
        self._parts: dict[_PartLibrary, None] = {}

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, _PartLibrary):
            library._ensure_finalized()
            self._parts[library] = None
        else:
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        module = self._final_module
        for part in self._parts:
            module.link_in(part._unoptimised, preserve=True)
        if not AS_RELEASED.get():
            _library.redirect(module)
        self._unoptimised = module.clone()
        for function in self._unoptimised.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        self._final_module = self._optimised(module)

    def _optimised(self, module: Any) -> Any:
        """Lightly, since Python calls it only for the first point and for one that fails."""
        self._run_pipeline(module, 1)
        _library.define(module)
        return module

    def _run_pipeline(self, module: Any, level: int, vectorise: bool = False) -> None:
        options = llvm.create_pipeline_tuning_options(level)
        options.loop_vectorization = vectorise
        options.loop_unrolling = options.loop_interleaving = options.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(module, builder)

    def _run_passes(self, text: str, names: str) -> Any:
        module, passes = llvm.parse_assembly(text), llvm.create_new_module_pass_manager()
        for name in names.split():
            getattr(passes, f"add_{name}_pass")()
        options = llvm.create_pipeline_tuning_options()
        passes.run(module, llvm.create_pass_builder(self._codegen._tm, options))
        return module


class _LoopLibrary(_PartLibrary):
    def _optimised(self, module: Any) -> Any:
        for function in module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and "NRT_" not in function.name:
                function.linkage = "internal"  # one that is called once is then inlined
        module = llvm.parse_assembly(_flattening.with_plain_reshapes(str(module)))
        self._run_pipeline(module, 2)
        text = _flattening.with_independent_points(self._flattened(str(module)))
        text = _flattening.with_unlikely_exits(text)
        widths = (2, 4, 8) if cpu.IN_USE == "avx512" else (2, 4)
        module = llvm.parse_assembly(_library.with_vector_forms(_targeted(text), widths))
        self._run_pipeline(module, 2, vectorise=True)
        text = _library.without_unused_forms(str(module))
        module = llvm.parse_assembly(text)
        _library.define(module, inline=text.count(f"> @{_library.PREFIX}") <= _MOST_INLINED)
        passes = "always_inliner global_dead_code_eliminate"
        return self._run_passes(_targeted(str(module)), passes)

    def _flattened(self, text: str) -> str:
        """Unrolling one loop, or moving one array, can fix the length of another."""
        for _ in range(3):
            moved = _flattening.with_stack_arrays(text)
            unrolled = str(self._run_passes(_flattening.asking_to_unroll(moved), _UNROLLING))
            loops = _flattening.count_loops(unrolled)
            if _flattening.size(unrolled) > _MOST_UNROLLED:
                return moved
            if moved == text and loops == _flattening.count_loops(text):
                break
            text = str(self._run_passes(_flattening.without_hints(unrolled), _TIDYING))
        return text


def _targeted(text: str) -> str:
    """For the instruction set in use, and for its widest vectors."""
    bits = 512 if cpu.IN_USE == "avx512" else 256
    wanted = f'"prefer-vector-width"="{bits}" "min-legal-vector-width"="{bits}"'
    if cpu.AVAILABLE[-1] != cpu.IN_USE:
        wanted += f' "target-cpu"="x86-64" "target-features"="{_FEATURES[cpu.IN_USE]}"'
        wanted += f' "tune-cpu"="{llvm.get_host_cpu_name()}"'
    return re.sub(
        r"(?m)^(define .*\)(?: \w*unnamed_addr)?)( #\d+)? \{$", rf"\1\2 {wanted} {{", text
    )


class PartCompiler(Compiler):  # type: ignore[misc]
    """For the user's functions."""

    library = _PartLibrary

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        if _HAS_PASSES:
            library = library or self.library(target.codegen())
        super().__init__(typing, target, library, *others)


class ModelCompiler(PartCompiler):
    """For a loop that calls them for many points.

    It is vectorised if it has no early exit, and if what it writes cannot overlap what it reads.
    """

    library = _LoopLibrary
