"""A numba pipeline for kernels that allocate nothing, which leaves out the work that they do not need.

numba optimises each function three times and emits its machine code, and does so again within every caller, since
a caller links in its callees' IR. Here a kernel that only other kernels call stays IR, and the others are optimised
once. The wrapper that unpacks Python's arguments is often most of the code, and is not worth optimising.
"""

import gc
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler

_WRAPPER, _ENVIRONMENT = "_ZN7cpython", "_ZN08NumbaEnv"
# Before numba 0.66, llvmlite puts a function's attribute on its return value.
_CAN_MARK_FUNCTIONS = numba.version_info.short >= (0, 66)


class _Library(codegen.JITCodeLibrary):
    def _run(self, module: Any, whole_pipeline: bool) -> None:
        options = binding.create_pipeline_tuning_options(3 if whole_pipeline else 0)
        options.loop_vectorization, options.slp_vectorization = whole_pipeline, False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        if whole_pipeline:
            passes = builder.getModulePassManager()
        else:
            passes = binding.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
        passes.run(module, builder)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._run(module, whole_pipeline=False)
        for function in module.functions:
            if _CAN_MARK_FUNCTIONS and function.name.startswith(_WRAPPER):
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")

    def _optimize_final_module(self) -> None:
        self._run(self._final_module, whole_pipeline=True)


class _InnerLibrary(_Library):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        """Callers get the IR. The machine gets only the variable in which numba keeps a function's environment."""
        module = self._final_module
        self._finalize_dynamic_globals()
        for function in module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        variables = [str(each) for each in module.global_variables if each.name.startswith(_ENVIRONMENT)]
        self._shared_module, self._final_module = module, binding.parse_assembly("\n".join(variables))
        self._final_module.triple, self._final_module.data_layout = module.triple, module.data_layout


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        kind = _InnerLibrary if state.flags.no_cpython_wrapper else _Library
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # lowering makes millions of objects, all of which are in use until it ends
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


LEAN: dict[str, Any] = {"pipeline_class": _Compiler, "no_cfunc_wrapper": True}  # options for `numba.njit`


def address_of(compiled: Any) -> int:
    """Of the machine code of one of a dispatcher's overloads, which is emitted now if it had stayed IR."""
    name = compiled.fndesc.llvm_func_name
    if address := compiled.library.get_pointer_to_function(name):
        return address
    library, module = _Library(compiled.library.codegen, name), compiled.library._get_module_for_linking().clone()
    module.get_function(name).linkage = "weak_odr"
    library.add_llvm_module(module)
    library.finalize()
    return library.get_pointer_to_function(name)
