"""LLVM's share of compiling, done once for each kernel.

Numba optimises every function three times and makes machine code of it, and does all that again in each
caller. It also unrolls every loop, which takes long and pays only in a few modules.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary

UNROLLED = tuple(f"wppm_kernels.{name}" for name in ("effects", "engine.blocks", "engine.mapping"))


class Whole(JITCodeLibrary):
    """The code of a kernel, with all that it calls."""

    unrolls = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._tidy()
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling, tuning.loop_interleaving = self.unrolls, self.unrolls
        builder = binding.create_pass_builder(self.codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _tidy(self) -> None:
        """Far enough to drop the counting of references, which would keep loops from being vectorised."""
        builder = binding.create_pass_builder(self.codegen._tm, binding.create_pipeline_tuning_options(0))
        passes = builder.getModulePassManager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_jump_threading_pass()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class Part(Whole):
    """That of a function which only kernels call. It is optimised within them, and never runs alone."""

    def _optimize_final_module(self) -> None:
        self._tidy()
        self._shared_module = self._final_module.clone()
        for shared, own in zip(self._shared_module.functions, self._final_module.functions, strict=True):
            if not own.is_declaration:
                if shared.linkage == binding.Linkage.external:
                    shared.linkage = "linkonce_odr"
                own.linkage = "available_externally"
