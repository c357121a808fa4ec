"""Compile LLVM's assembly for this CPU, through the cache."""

import functools
import hashlib
from typing import Any

import llvmlite
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from demcmc.jit import cached_bytes

ENTRY = "@entry("

_addresses: dict[str, int] = {}


@functools.cache
def _target() -> tuple[str, str, str]:
    """The triple, the CPU and its features, as numba has them."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())


def has_avx512() -> bool:
    return "+avx512vl" in _target()[2]


def _machine() -> Any:
    triple, cpu, features = _target()
    relocation = "static" if triple.startswith("x86") else "pic" if triple.startswith("ppc") else "default"
    return binding.Target.from_triple(triple).create_target_machine(
        cpu, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


@functools.cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())


def _object_code(assembly: str) -> bytes:
    """The graph is already simplified and ordered, so of LLVM's slow passes only one is needed."""
    module, machine = binding.parse_assembly(assembly), _machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = binding.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.run(module, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(0)))
    return machine.emit_object(module)


@global_compiler_lock
def address_of(assembly: str) -> int:
    """Of the function `entry`. The cache's key is the assembly itself, so it cannot go stale."""
    key = repr((_target(), llvmlite.__version__)) + assembly
    name = f"traced_{hashlib.sha256(key.encode()).hexdigest()[:32]}"
    if name not in _addresses:
        code = cached_bytes(name, lambda: _object_code(assembly.replace(ENTRY, f"@{name}(")))
        _engine().add_object_file(binding.ObjectFileRef.from_data(code))
        _engine().finalize_object()
        _addresses[name] = _engine().get_function_address(name)
    return _addresses[name]
