"""Translate one instruction of PTX to C. A register is 64 bits; an unknown opcode is an error."""

import re

from tests.cuda.emulator import arithmetic
from tests.cuda.emulator.arithmetic import bits

TYPES = {f"{letter}{size}" for letter in "busf" for size in (8, 16, 32, 64)} | {"pred"}
SPECIAL = {"%laneid": "m->lane", "%warpid": "m->warp", "WARP_SZ": "32"}
SHUFFLES = {
    "up": "lane - b, valid = from >= last",
    "down": "lane + b, valid = from <= last",
    "bfly": "lane ^ b, valid = from <= last",
    "idx": "(lane & segment) | (b & ~segment), valid = from <= last",
}
VOTES = {"ballot": "votes", "any": "votes != 0", "all": "votes == lanes"}
ATOMICS = {
    **{name: f"old {arithmetic.INFIX[name]} b" for name in ("add", "and", "or", "xor")},
    "min": "old < b ? old : b",
    "max": "old > b ? old : b",
    "exch": "b",
    "cas": "old == b ? c : old",
}


def identifier(name):
    return "v_" + re.sub(r"\W", "_", name)


def _listed(operand):
    return re.findall(r"[^{},\s]+", operand)


class Instructions:
    def __init__(self, addresses, checked):
        self.addresses, self.checked, self.registers = addresses, checked, set()

    def translate(self, text, line):
        opcode, _, rest = text.partition(" ")
        self.opcode, self.line = opcode.split("."), line
        self.kinds = [part for part in self.opcode if part in TYPES]
        self.kind = self.kinds[-1] if self.kinds else None
        operands = [each.strip() for each in re.findall(r"\{[^}]*\}|[^,\s][^,]*", rest)]
        plain = {"ret": "return;", "exit": "return;", "trap": "m->trap();"}
        plain |= dict.fromkeys(("membar", "fence"), "m->fence();")
        name = {"barrier": "bar", "ldu": "ld", "cvta": "mov"}.get(self.opcode[0], self.opcode[0])
        return plain.get(name) or getattr(self, f"do_{name}", self.compute)(*operands)

    def raw(self, operand):
        if operand in self.registers:
            return identifier(operand)
        if operand[0] == "!":
            return f"(!{self.raw(operand[1:])})"
        if index := re.fullmatch(r"%(n?tid|n?ctaid)\.([xyz])", operand):
            return f"m->{index[1]}[{'xyz'.index(index[2])}]"
        if operand[:2].lower() in ("0f", "0d"):
            return f"0x{operand[2:]}ULL"
        known = self.addresses.get(operand) or SPECIAL.get(operand)
        return known or f"{int(operand.rstrip('U'), 0) % 2**64}ULL"

    def read(self, operand, kind):
        if kind == "pred":
            return f"({self.raw(operand)} != 0)"
        if kind[0] != "f":
            return f"(({kind}){self.raw(operand)})"
        return self._flushed(f"to_{kind}({self.raw(operand)})", kind)

    def write(self, register, value, kind):
        if register in ("_", ""):
            return ""
        if kind[0] == "f":
            return f"{identifier(register)} = of_{kind}({self._flushed(value, kind)});"
        cast = "!!" if kind == "pred" else f"({kind})"
        return f"{identifier(register)} = {cast}({value});"

    def _flushed(self, value, kind):
        return f"flush({value})" if "ftz" in self.opcode and kind == "f32" else value

    def _pointer(self, place, count, use):
        """Declare `at`, for the memory that an operand in brackets names."""
        kind = self.kind if "ATOMIC" in use or self.kind[0] == "s" else f"u{bits(self.kind)}"
        base, _, offset = place.strip("[] ").partition("+")
        address = f"({self.raw(base.strip())} + ({offset or 0}))"
        if any(part.startswith("shared") for part in self.opcode):
            address = f"(u64)(u32){address}"
        if self.checked and "param" not in self.opcode:
            address = f"m->reach({address}, sizeof *at, {count}, {use}, {self.line})"
        return f"{kind} *at = ({kind} *){address};"

    def do_bra(self, label):
        return f"goto {identifier(label)};"

    def do_bar(self, first, *others):
        if "warp" in self.opcode:
            return f"m->exchange({self.raw(first)}, 0);"
        if "red" not in self.opcode:
            return f"m->barrier({self.line}, 0, 0);"
        votes = f"m->barrier({self.line}, {self.raw(others[-1])}, {int('and' in self.opcode)})"
        return self.write(first, votes, self.kind)

    def do_shfl(self, targets, value, b, c, lanes):
        target, _, flag = (part.strip() for part in targets.partition("|"))
        return (
            f"{{ int lane = m->lane, b = {self.raw(b)} & 31, c = {self.raw(c)};"
            "int segment = c >> 8 & 31, last = (lane & segment) | (c & 31 & ~segment);"
            f"int from = {SHUFFLES[self.opcode[2]]};"
            f"u64 *all = m->exchange({self.raw(lanes)}, {self.raw(value)});"
            f"{self.write(target, 'all[valid ? from : lane]', 'b32')}"
            f"{self.write(flag, 'valid', 'pred')} }}"
        )

    def do_vote(self, target, vote, lanes):
        return (
            f"{{ u32 lanes = {self.raw(lanes)}, votes = 0;"
            f"u64 *all = m->exchange(lanes, {self.raw(vote)});"
            "for (int l = 0; l < 32; l++) if (lanes >> l & 1 && all[l]) votes |= 1u << l;"
            f"{self.write(target, VOTES[self.opcode[2]], self.kind)} }}"
        )

    def do_ld(self, targets, place):
        names = _listed(targets)
        moves = (f"{identifier(name)} = at[{i}];" for i, name in enumerate(names) if name != "_")
        return f"{{ {self._pointer(place, len(names), 'READ')} {''.join(moves)} }}"

    def do_st(self, place, sources):
        moves = [f"at[{i}] = {self.raw(name)};" for i, name in enumerate(_listed(sources))]
        return f"{{ {self._pointer(place, len(moves), 'WRITE')} {''.join(moves)} }}"

    def do_atom(self, target, place, b, c="0"):
        (name,), kind = ATOMICS.keys() & self.opcode, self.kind
        return (
            f"{{ {self._pointer(place, 1, 'ATOMIC_ADD' if name == 'add' else 'ATOMIC')}"
            f"{kind} old = *at, b = {self.read(b, kind)}, c = {self.read(c, kind)};"
            f"*at = {ATOMICS[name]}; {self.write(target, 'old', kind)} }}"
        )

    def do_red(self, place, b):
        return self.do_atom("_", place, b)

    def do_mov(self, target, source):
        if "{" not in target + source:
            value = self.read(source, "pred") if self.kind == "pred" else self.raw(source)
            return f"{identifier(target)} = {value};"
        parts = _listed(target if "{" in target else source)
        width = bits(self.kind) // len(parts)
        if "{" in target:
            moves = (self.write(p, f"all >> {i * width}", f"b{width}") for i, p in enumerate(parts))
            return f"{{ u64 all = {self.raw(source)}; {''.join(moves)} }}"
        shifted = (f"(u64){self.read(p, f'b{width}')} << {i * width}" for i, p in enumerate(parts))
        return self.write(target, " | ".join(shifted), f"b{bits(self.kind)}")

    def do_cvt(self, target, source):
        value = arithmetic.convert(self.opcode, *self.kinds, self.read(source, self.kind))
        return self.write(target, value, self.kinds[0])

    def do_setp(self, targets, a, b, other=None):
        kind, result = self.kind, self.kinds[0] if self.opcode[0] == "set" else "pred"
        test = arithmetic.compare(self.opcode[1], kind, self.read(a, kind), self.read(b, kind))
        joined = f" {arithmetic.INFIX[self.opcode[2]]} {self.read(other, 'pred')}" if other else ""
        true = 1 if result[0] == "f" else -1
        writes = (
            self.write(target.strip(), f"({sign}test{joined}) ? {true} : 0", result)
            for target, sign in zip(targets.split("|"), ("", "!"), strict=False)
        )
        return f"{{ int test = {test}; {''.join(writes)} }}"

    do_set = do_setp

    def do_selp(self, target, a, b, flag):
        return f"{identifier(target)} = {self.raw(flag)} ? {self.raw(a)} : {self.raw(b)};"

    def carry_through(self, target, *sources):
        """Add or multiply and add, with a carry that comes in, goes out, or both."""
        name, unsigned = self.opcode[0], f"u{bits(self.kind)}"
        *terms, last = (self.read(source, self.kind) for source in sources)
        multiplying = ["mul", *(part for part in self.opcode if part in ("lo", "hi"))]
        first = arithmetic.compute(multiplying, self.kind, *terms) if terms[1:] else terms[0]
        sign = "-" if name.startswith("sub") else "+"
        carried = "m->carry" if name.endswith("c") else "0"
        return (
            f"{{ __int128 wide = (__int128)({unsigned}){first} {sign} ({unsigned}){last}"
            f"{sign} {carried}; {self.write(target, 'wide', unsigned)}"
            f"{f'm->carry = wide >> {bits(self.kind)} & 1;' if 'cc' in self.opcode else ''} }}"
        )

    def compute(self, target, *sources):
        if "cc" in self.opcode or self.opcode[0] in ("addc", "subc", "madc"):
            return self.carry_through(target, *sources)
        result, kinds = arithmetic.signature(self.opcode, self.kind)
        values = map(self.read, sources, kinds)
        return self.write(target, arithmetic.compute(self.opcode, self.kind, *values), result)
