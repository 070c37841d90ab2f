"""Translate a module of PTX to C: its variables, functions and statements."""

import re
from typing import NamedTuple

from tests.cuda.emulator.instructions import Instructions, bits, identifier

VARIABLE_BITS = 20
DYNAMIC_SHARED = 2**17
"""The offset of shared memory whose size a launch gives."""

SHARED = r"(\.extern\s+)?\.shared\s+\.align \d+ \.(\w+)\s+([\w$]+)(?:\[(\d*)\])?;"
GLOBAL = r"\.(?:global|const)\s+\.align \d+ \.(\w+)\s+([\w$]+)(?:\[(\d+)\])?(?:\s*=\s*([^;]*))?;"
FUNCTION = r"\.(entry|func)\s*(?:\(([^)]*)\))?\s*([\w$]+)\s*\(([^)]*)\)[^;{]*([;{])"


class Variable(NamedTuple):
    space: str
    size: int


class Translation(NamedTuple):
    source: str
    entries: dict[str, list[str]]
    """The types of each kernel's parameters."""
    variables: list[Variable]
    """Those that have virtual addresses, in a checked module."""
    synchronizes: bool


def translate(ptx, checked):
    """With `checked`, every access to memory goes through the machine's `reach`."""
    ptx = re.sub(r"//.*", "", ptx.rstrip("\0"))
    ptx = re.sub(r"(?m)^[ \t]*\.(version|target|address_size|file|loc|pragma)\b.*", "", ptx)
    variables = [] if checked else None
    addresses, offset = {}, 0
    for dynamic, kind, name, count in re.findall(SHARED, ptx):
        size = int(count or 1) * bits(kind) // 8
        place = f"(m->shared + {DYNAMIC_SHARED if dynamic else offset})"
        addresses[name] = _virtual(variables, "shared", size) if checked else place
        offset += -(-size // 16) * 16
    declarations, definitions, entries = ['#include "machine.h"'], {}, {}
    for kind, name, count, values in re.findall(GLOBAL, ptx):
        values = re.sub(r"generic\([^)]*\)", "0", values.strip("{} \n") or "0")
        declarations.append(f"static {_array(kind, name, count)} = {{{values}}};")
        addresses[name] = f"(u64){identifier(name)}"

    for found in re.finditer(FUNCTION, ptx):
        sort, results, name, parameters, ending = found.groups("")
        listed = [p for p in f"{results},{parameters}".split(",") if p.strip()]
        header, opening = f"static void {identifier(name)}(Machine *m, char **params)", ""
        if sort == "entry":
            entries[name] = [re.search(r"\.([bsuf]\d+)", p)[1] for p in listed]
            header, opening = f"void {identifier(name)}(Machine *m)", "char **params = m->params;"
        declarations.append(f"{header};")
        if ending == ";":
            definitions.setdefault(name, f"{header} {{ m->trap(); }}")
            continue
        names = [re.search(r"([\w$]+)(\[\d+\])?\s*$", p)[1] for p in listed]
        own = addresses | {name: f"(u64)params[{i}]" for i, name in enumerate(names)}
        body = _Body(own, variables).translate(ptx, found.end())
        definitions[name] = f"{header} {{ {opening}\n{body}"
    synchronizes = bool(re.search(r"\b(bar|barrier|shfl|vote)\.", ptx))
    source = "\n".join([*declarations, *definitions.values()])
    return Translation(source, entries, variables or [], synchronizes)


def _virtual(variables, space, size):
    variables.append(Variable(space, size))
    return f"{len(variables) << VARIABLE_BITS}ULL"


def _array(kind, name, count):
    return f"u{bits(kind)} {identifier(name)}[{count or 1}] __attribute__((aligned(16)))"


class _Body:
    PIECE = re.compile(r"\s*(?:([{}])|([\w$]+):|([^;]+);)")

    def __init__(self, addresses, variables):
        self.addresses, self.variables = addresses, variables
        self.instructions = Instructions(addresses, checked=variables is not None)

    def translate(self, ptx, start):
        """Translate from just after a function's opening brace, through its closing one."""
        self.used = set(re.findall(r"%?\w+", ptx))
        lines, depth, line, counted = [], 1, 1, 0
        for piece in self.PIECE.finditer(ptx, start):
            line, counted = line + ptx.count("\n", counted, piece.end()), piece.end()
            brace, label, statement = piece.groups()
            if statement:
                lines.append(self.statement(" ".join(statement.split()), line))
            else:
                lines.append(brace or f"{identifier(label)}:;")
            depth += {"{": 1, "}": -1}.get(brace, 0)
            if not depth:
                return "\n".join(lines)
        raise ValueError("a function does not end")

    def statement(self, text, line):
        if declared := re.fullmatch(r"\.reg\s*\.\w+ (.*)", text):
            names = []
            for stem, count in re.findall(r"([%\w]+)(?:<(\d+)>)?", declared[1]):
                names += [f"{stem}{i}" for i in range(int(count))] if count else [stem]
            names = [name for name in names if name in self.used]
            self.instructions.registers.update(names)
            return "".join(f"u64 {identifier(name)};" for name in names)
        if declared := re.fullmatch(r"\.(local|param) .*?\.?(\w+) ([\w$]+)(?:\[(\d+)\])?", text):
            space, kind, name, count = declared.groups()
            if space == "local" and self.variables is not None:
                size = int(count or 1) * bits(kind) // 8
                self.addresses[name] = _virtual(self.variables, space, size)
                return ""
            self.addresses[name] = f"(u64){identifier(name)}"
            return f"{_array(kind, name, count)};"
        if text.startswith(".shared"):
            return ""
        if guarded := re.fullmatch(r"@(!?[%\w]+) (.*)", text):
            condition = self.instructions.raw(guarded[1])
            return f"if ({condition}) {{ {self.statement(guarded[2], line)} }}"
        if called := re.fullmatch(r"call\S* (?:\((.*?)\) ?, ?)?([\w$]+) ?, ?\((.*)\)", text):
            results, name, parameters = called.groups("")
            names = re.findall(r"[\w$]+", f"{results} {parameters}")
            pointers = ", ".join(f"(char *){identifier(each)}" for each in names)
            return f"{identifier(name)}(m, (char *[]){{{pointers or 0}}});"
        try:
            return self.instructions.translate(text, line)
        except (KeyError, AssertionError) as error:
            raise NotImplementedError(text) from error
