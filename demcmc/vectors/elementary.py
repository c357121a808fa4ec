"""exp and log of `Lanes`, to a few units of 1e-15. They are the assembler's own, linked into the kernel."""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic

from demcmc.vectors.assembler import Assembler, Text
from demcmc.vectors.lanes import WIDTH

NEGLIGIBLE = -37.0  # 1 + exp(this) rounds to 1


def _linked(name: str, write: Callable[[Assembler, str], str]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        asm = Assembler(text := Text(), WIDTH)
        definition = asm.define(f"@{name}", write, "weak_odr", "alwaysinline")
        context.active_code_library.add_llvm_module(
            binding.parse_assembly("\n".join([definition, *text.declarations]))
        )
        kind = ir.FunctionType(values[0].type, [values[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return intrinsic(lambda typing, x: (x(x), emit))


exp = _linked("lanes_exp", Assembler.precise_exp)
log = _linked("lanes_log", Assembler.log)
