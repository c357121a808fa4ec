"""Compile LLVM's assembly for this CPU, through the cache."""

import functools
import hashlib
import re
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


def _without_avx512(assembly: str) -> str:
    """For a rank whose CPU lacks the approximate reciprocal root that rank 0's has: the exact one stands in."""

    def stand_in(declaration: re.Match[str]) -> str:
        kind, lanes, name = declaration.groups()
        return (
            f"declare {kind} @llvm.sqrt.v{lanes}f64({kind})\n"
            * (f"@llvm.sqrt.v{lanes}f64({kind})" not in assembly)
            + f"define internal {kind} @{name}({kind} %x, {kind} %unused, i8 %mask) {{\n"
            f"%root = call {kind} @llvm.sqrt.v{lanes}f64({kind} %x)\n%y = fdiv {kind} %root, %x\nret {kind} %y\n}}"
        )

    return re.sub(
        r"declare (<(\d+) x double>) @(rsqrt14\S*?)\(.*", stand_in, assembly.replace("llvm.x86.avx512.", "")
    )


def _object_code(assembly: str) -> bytes:
    """The graph is already simplified and ordered, so of LLVM's slow passes only one is needed."""
    module, machine = binding.parse_assembly(assembly if has_avx512() else _without_avx512(assembly)), _machine()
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
