"""Arithmetic that emits LLVM vector instructions, for use while an intrinsic generates its code."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

I32 = ir.IntType(32)


def constant(element: Any, values: Iterable[Any]) -> Any:
    items = list(values)
    return ir.Constant(ir.VectorType(element, len(items)), items)


@dataclass
class Lanes:
    """A vector of floats or of signed integers."""

    builder: Any
    value: Any

    @classmethod
    def splat(cls, builder: Any, scalar: Any, count: int) -> "Lanes":
        first = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, count), None), scalar, I32(0))
        return cls(builder, first).take([0] * count)

    def __len__(self) -> int:
        return self.value.type.count

    @property
    def _float(self) -> bool:
        return isinstance(self.value.type.element, ir.FloatType)

    def emit(self, instruction: str, *arguments: Any) -> "Lanes":
        """One of llvmlite's instructions, with this vector as its first operand."""
        return Lanes(self.builder, getattr(self.builder, instruction)(self.value, *arguments))

    def like(self, other: Any) -> "Lanes":
        """Lanes as they are; a number or a list of numbers as a constant of this type."""
        if isinstance(other, Lanes):
            return other
        values = other if isinstance(other, list) else [other] * len(self)
        return Lanes(self.builder, constant(self.value.type.element, values))

    def _arithmetic(self, name: str, other: Any) -> "Lanes":
        instruction = f"f{name}" if self._float else name
        return self.emit(instruction, self.like(other).value)

    def __add__(self, other: Any) -> "Lanes":
        return self._arithmetic("add", other)

    def __sub__(self, other: Any) -> "Lanes":
        return self._arithmetic("sub", other)

    def __mul__(self, other: Any) -> "Lanes":
        return self._arithmetic("mul", other)

    def __neg__(self) -> "Lanes":
        return self.emit("fneg" if self._float else "neg")

    def compare(self, relation: str, other: Any) -> "Lanes":
        """One bit a lane, for a relation such as "<". It is 0 where either side is NaN."""
        compare = self.builder.fcmp_ordered if self._float else self.builder.icmp_signed
        return Lanes(self.builder, compare(relation, self.value, self.like(other).value))

    def maximum(self, other: Any) -> "Lanes":
        """Gives `other` where this is NaN; so does `minimum`."""
        return self.compare(">", other).emit("select", self.value, self.like(other).value)

    def minimum(self, other: Any) -> "Lanes":
        return self.compare("<", other).emit("select", self.value, self.like(other).value)

    def call(self, intrinsic: str, *others: "Lanes") -> "Lanes":
        """One of LLVM's intrinsics. What it gives for NaN is left to the CPU."""
        values = [self.value, *(other.value for other in others)]
        kind = ir.FunctionType(self.value.type, [self.value.type] * len(values))
        name = f"llvm.{intrinsic}.v{len(self)}{self.value.type.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        flags = ("nnan",) if self._float else ()
        return Lanes(self.builder, self.builder.call(function, values, fastmath=flags))

    def take(self, indices: Iterable[int], other: "Lanes | None" = None) -> "Lanes":
        """Pick lanes by index; those of `other` follow this vector's."""
        return self.emit("shuffle_vector", (other or self).value, constant(I32, map(int, indices)))

    def interleave(self, other: "Lanes") -> "Lanes":
        """Twice as many lanes, from this vector and from `other` in turn."""
        return self.take([i // 2 + i % 2 * len(self) for i in range(2 * len(self))], other)

    def convert(self, instruction: str, element: Any) -> "Lanes":
        return self.emit(instruction, ir.VectorType(element, len(self)))

    def total(self) -> Any:
        """The sum, in a fixed order so that every CPU gives the same bits. Needs 2**n lanes."""
        if len(self) == 1:
            return self.builder.extract_element(self.value, I32(0))
        half = len(self) // 2
        return (self.take(range(half)) + self.take(range(half, 2 * half))).total()


@dataclass
class ComplexLanes:
    """A vector of complex numbers, held as two real vectors."""

    real: Lanes
    imag: Lanes

    def __add__(self, other: "ComplexLanes") -> "ComplexLanes":
        return ComplexLanes(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "ComplexLanes") -> "ComplexLanes":
        return ComplexLanes(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "ComplexLanes | Lanes | float") -> "ComplexLanes":
        if not isinstance(other, ComplexLanes):
            return ComplexLanes(self.real * other, self.imag * other)
        return ComplexLanes(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )

    def take(self, indices: Sequence[int], other: "ComplexLanes | None" = None) -> "ComplexLanes":
        other = other or self
        return ComplexLanes(self.real.take(indices, other.real), self.imag.take(indices, other.imag))
