"""Write LLVM's assembly for arithmetic on vectors of doubles, the elementary functions among it.

Products are fused with sums here, and never by LLVM's choice, so a lane's bits do not depend on the width.
"""

import itertools
import math
import struct
from collections.abc import Callable, Sequence

from numpy.polynomial import Chebyshev, Polynomial

Operand = str | float  # a register's name, or a literal

_ROUND = 1.5 * 2**52 + 1023  # adding it rounds to a whole number, and leaves the biased exponent in the low bits
_ROUGH_RSQRT = 0x5FE6EB50C7B537A9  # less half the bits of x, these are the bits of 1 / sqrt(x) within 3.5%
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of sqrt(1/2)
_BLOCK_LINES = 800
_ONE, _FRACTION = 1023 << 52, (1 << 52) - 1
_LOG2_E_REST = 2.0355273740931033e-17  # 1 / ln 2 less the nearest double


def _economised(taylor: list[float], lower: float, upper: float, terms: int) -> tuple[float, ...]:
    """A shorter polynomial that is as good on an interval, by cutting its Chebyshev series."""
    series = Polynomial(taylor).convert(domain=[lower, upper], kind=Chebyshev)
    return tuple(map(float, series.truncate(terms).convert(kind=Polynomial).coef))


# 2 atanh(s) / s in s², and (2^r − 1) / r.
_ATANH = _economised([2 / (2 * n + 1) for n in range(12)], 0, (3 - math.sqrt(8)) ** 2, 7)
_EXPREL = _economised([math.log(2) ** (n + 1) / math.factorial(n + 1) for n in range(14)], -0.5, 0.5, 10)


class Text:
    """The lines of one module."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.shared: dict[str, str] = {}  # small functions, by name
        self._numbers, self._block_start = itertools.count(), 0

    def name(self) -> str:
        return f"%v{next(self._numbers)}"

    def assign(self, instruction: str) -> str:
        self.lines.append(f"{(name := self.name())} = {instruction}")
        return name

    def call(self, returns: str, function: str, arguments: Sequence[tuple[str, str]]) -> str:
        self.declarations.add(f"declare {returns} @{function}({', '.join(kind for kind, _ in arguments)})")
        return self.assign(f"call {returns} @{function}({', '.join(' '.join(pair) for pair in arguments)})")

    def keep_block_short(self) -> None:
        """LLVM's time is quadratic in a block's length. A branch that is never taken ends a long one."""
        if len(self.lines) > self._block_start + _BLOCK_LINES:
            label, never = self.name(), self.assign("icmp slt i64 %days, 0")
            self.lines += [
                f"br i1 {never}, label {label}.exit, label {label}",
                f"{label[1:]}.exit:",
                "ret double 0.0",
                f"{label[1:]}:",
            ]
            self.start_block()

    def start_block(self) -> None:
        self._block_start = len(self.lines)

    def offset(self, pointer: str, doubles: int | str) -> str:
        return self.assign(f"getelementptr inbounds double, ptr {pointer}, i64 {doubles}") if doubles else pointer


class Assembler:
    """Arithmetic at one width. With `library`, the elementary functions are the C library's."""

    def __init__(self, text: Text, width: int, *, library: bool = False) -> None:
        self.text, self.width, self._library = text, width, library
        self.kind, self._bits, self._mask = (self._vector(element) for element in ("double", "i64", "i1"))

    def _vector(self, element: str) -> str:
        return element if self.width == 1 else f"<{self.width} x {element}>"

    def _literal(self, element: str, text: str) -> str:
        return text if self.width == 1 else f"<{', '.join([f'{element} {text}'] * self.width)}>"

    def operand(self, x: Operand) -> str:
        return x if isinstance(x, str) else self._literal("double", f"0x{struct.pack('>d', x).hex()}")

    def binary(self, instruction: str, a: Operand, b: Operand) -> str:
        return self.text.assign(f"{instruction} {self.kind} {self.operand(a)}, {self.operand(b)}")

    def add(self, a: Operand, b: Operand) -> str:
        return self.binary("fadd", a, b)

    def sub(self, a: Operand, b: Operand) -> str:
        return self.binary("fsub", a, b)

    def mul(self, a: Operand, b: Operand) -> str:
        return self.binary("fmul", a, b)

    def div(self, a: Operand, b: Operand) -> str:
        return self.binary("fdiv", a, b)

    def neg(self, x: Operand) -> str:
        return self.text.assign(f"fneg {self.kind} {self.operand(x)}")

    def _intrinsic(self, name: str, *values: Operand) -> str:
        suffix = "f64" if self.width == 1 else f"v{self.width}f64"
        return self.text.call(self.kind, f"llvm.{name}.{suffix}", [(self.kind, self.operand(x)) for x in values])

    def fma(self, a: Operand, b: Operand, c: Operand) -> str:
        return self._intrinsic("fmuladd", a, b, c)

    def abs(self, x: Operand) -> str:
        return self._intrinsic("fabs", x)

    def sqrt(self, x: Operand) -> str:
        return self._intrinsic("sqrt", x)

    def select(self, left: Operand, right: Operand, yes: Operand, no: Operand) -> str:
        below, kind = self.binary("fcmp olt", left, right), self.kind
        return self.text.assign(
            f"select {self._mask} {below}, {kind} {self.operand(yes)}, {kind} {self.operand(no)}"
        )

    def min(self, a: Operand, b: Operand) -> str:
        return self.select(a, b, a, b)

    def max(self, a: Operand, b: Operand) -> str:
        return self.select(b, a, a, b)

    def load(self, pointer: str) -> str:
        return self.text.assign(f"load {self.kind}, ptr {pointer}, align 8")

    def store(self, x: Operand, pointer: str) -> None:
        self.text.lines.append(f"store {self.kind} {self.operand(x)}, ptr {pointer}, align 8")

    def shuffle(self, first: str, second: str, picks: Sequence[int], kind: str | None = None) -> str:
        kind, chosen = kind or self.kind, ", ".join(f"i32 {pick}" for pick in picks)
        return self.text.assign(f"shufflevector {kind} {first}, {kind} {second}, <{len(picks)} x i32> <{chosen}>")

    def broadcast(self, number: str) -> str:
        if self.width == 1:
            return number
        first = self.text.assign(f"insertelement {self.kind} undef, double {number}, i32 0")
        return self.shuffle(first, "undef", [0] * self.width)

    def lane(self, x: str, i: int) -> str:
        return x if self.width == 1 else self.text.assign(f"extractelement {self.kind} {x}, i32 {i}")

    def shift(self, x: str, by: int) -> str:
        picks = [i - by if 0 <= i - by < self.width else self.width for i in range(self.width)]
        return self.shuffle(x, "zeroinitializer", picks)

    def across(self, x: str) -> str:
        """The sum of the lanes, in an order that is the same on every CPU."""
        if self.width == 1:
            return x
        if self.width == 2:
            return Assembler(self.text, 1).add(self.lane(x, 0), self.lane(x, 1))
        half = Assembler(self.text, self.width // 2)
        return half.across(half.add(*(self.shuffle(x, x, range(i, i + half.width)) for i in (0, half.width))))

    def define(self, function: str, write: Callable[["Assembler", str], str], linkage: str, attributes: str) -> str:
        """The text of a function of one vector, whose body is what `write` does."""
        result = write(Assembler(body := Text(), self.width), "%x")
        self.text.declarations |= body.declarations
        start = f"define {linkage} {self.kind} {function}({self.kind} %x) {attributes} {{"
        return "\n".join([start, *body.lines, f"ret {self.kind} {result}", "}"])

    def outlined(self, name: str, x: Operand) -> str:
        """One of the methods here as a call, which is shorter to compile."""
        if (function := f"@{name}{self.width}") not in self.text.shared:
            write, attributes = getattr(Assembler, name), "#0 memory(none) willreturn"
            self.text.shared[function] = self.define(function, write, "internal fastcc", attributes)
        return self.text.assign(f"call fastcc {self.kind} {function}({self.kind} {self.operand(x)})")

    def from_library(self, name: str, *values: Operand) -> str:
        """A function of the C library, lane by lane."""
        result = "undef"
        for i in range(self.width):
            number = self.text.call("double", name, [("double", self.lane(self.operand(x), i)) for x in values])
            if self.width == 1:
                return number
            result = self.text.assign(f"insertelement {self.kind} {result}, double {number}, i32 {i}")
        return result

    def _as_bits(self, x: Operand) -> str:
        return self.text.assign(f"bitcast {self.kind} {self.operand(x)} to {self._bits}")

    def _from_bits(self, bits: str) -> str:
        return self.text.assign(f"bitcast {self._bits} {bits} to {self.kind}")

    def _integer(self, instruction: str, a: str | int, b: str | int) -> str:
        a, b = (x if isinstance(x, str) else self._literal("i64", str(x)) for x in (a, b))
        return self.text.assign(f"{instruction} {self._bits} {a}, {b}")

    def _exponent(self, bits: str) -> str:
        """The exponent's bits become the last of 2^52, as AVX2 cannot convert 64-bit integers."""
        biased = self._integer("or", self._integer("lshr", bits, 52), 1075 << 52)
        return self.sub(self._from_bits(biased), 2.0**52 + 1023)

    def split(self, x: Operand) -> tuple[str, str]:
        """(m, e) such that x = m 2^e and 1 ≤ m < 2, for x > 0."""
        bits = self._as_bits(x)
        mantissa = self._from_bits(self._integer("or", self._integer("and", bits, _FRACTION), _ONE))
        return mantissa, self._exponent(bits)

    def _polynomial(self, x: str, coefficients: Sequence[Operand]) -> Operand:
        """By Estrin's scheme."""
        terms = list(coefficients)
        while len(terms) > 1:
            pairs = [self.fma(terms[k + 1], x, terms[k]) for k in range(0, len(terms) - 1, 2)]
            terms = pairs + terms[2 * len(pairs) :]
            x = self.mul(x, x) if len(terms) > 1 else x
        return terms[0]

    def log(self, x: Operand) -> str:
        """From ln m = 2 atanh((m − 1) / (m + 1)) for sqrt(1/2) ≤ m < sqrt(2). NaN unless 0 < x < inf."""
        if self._library:
            return self.from_library("log", x)
        bits = self._integer("add", self._as_bits(x), _ONE - _ROOT_HALF)
        m = self._from_bits(self._integer("add", self._integer("and", bits, _FRACTION), _ROOT_HALF))
        s, invalid = self.div(self.sub(m, 1.0), self.add(m, 1.0)), self.select(0.0, x, self.mul(x, 0.0), math.nan)
        whole = self.fma(self._exponent(bits), math.log(2), invalid)
        return self.fma(s, self._polynomial(self.mul(s, s), _ATANH), whole)

    def log1p(self, x: Operand) -> str:
        """The second term puts back what the sum rounded off, which matters only near 1."""
        if self._library:
            return self.from_library("log1p", x)
        rounded = self.add(x, 1.0)
        return self.fma(
            self.sub(x, self.sub(rounded, 1.0)), self.max(0.0, self.sub(2.0, rounded)), self.log(rounded)
        )

    def _power_of_two(self, x: Operand, factor: Operand, rest: float = 0.0) -> tuple[str, str, Operand]:
        """(2^n, r, (2^r − 1) / r) for x (factor + rest) = n + r. Beyond a double's range, 2^n is 0 or inf."""
        rounded = self.fma(x, factor, _ROUND)
        r = self.fma(x, factor, self.sub(_ROUND, rounded))
        r = self.fma(x, rest, r) if rest else r
        held = self.min(_ROUND + 1024, self.max(_ROUND - 1023, rounded))
        return self._from_bits(self._integer("shl", self._as_bits(held), 52)), r, self._polynomial(r, _EXPREL)

    def exp(self, x: Operand, factor: float = 1.0) -> str:
        """exp(factor x)."""
        if self._library:
            return self.from_library("exp", x if factor == 1 else self.mul(x, factor))
        power, r, ratio = self._power_of_two(x, factor / math.log(2))
        return self.fma(self.mul(power, r), ratio, power)

    def precise_exp(self, x: Operand) -> str:
        """One more operation keeps the last digits where x is in the hundreds."""
        power, r, ratio = self._power_of_two(x, 1 / math.log(2), _LOG2_E_REST)
        return self.fma(self.mul(power, r), ratio, power)

    def expm1(self, x: Operand) -> str:
        if self._library:
            return self.from_library("expm1", x)
        power, r, ratio = self._power_of_two(self.max(-700.0, x), 1 / math.log(2))
        return self.fma(self.mul(power, r), ratio, self.sub(power, 1.0))

    def rsqrt(self, x: Operand, *, by_divider: bool, has_avx512: bool) -> str:
        """1 / sqrt(x) for x > 0. The divider is slow, but works beside the other way, a series."""
        if by_divider:
            return self.div(1.0, self.sqrt(x))
        if has_avx512:
            y, steps = self._rsqrt_to_14_bits(self.operand(x)), 1
        else:
            halved = self._integer("lshr", self._as_bits(x), 1)
            y, steps = self._from_bits(self._integer("sub", _ROUGH_RSQRT, halved)), 2
        for _ in range(steps):
            e = self.fma(self.neg(self.mul(x, y)), y, 1.0)
            y = self.fma(self.mul(y, e), self.fma(self.fma(e, 0.3125, 0.375), e, 0.5), y)
        return y

    def _rsqrt_to_14_bits(self, x: str) -> str:
        part = Assembler(self.text, min(max(self.width, 2), 8))
        name = f"llvm.x86.avx512.rsqrt14.pd.{64 * part.width}"

        def rough(value: str) -> str:
            return self.text.call(part.kind, name, [(part.kind, value), (part.kind, value), ("i8", "-1")])

        if self.width == 1:
            return part.lane(rough(part.broadcast(x)), 0)
        if self.width == part.width:
            return rough(x)
        low, high = (rough(self.shuffle(x, x, range(i, i + 8))) for i in (0, 8))
        return self.shuffle(low, high, range(16), part.kind)
