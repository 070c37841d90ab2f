"""C expressions for the instructions of PTX that only compute."""

INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "and": "&", "or": "|", "xor": "^"}
ORDERS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
ORDERS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
TO_WHOLE = {"rzi": "trunc", "rni": "rint", "rmi": "floor", "rpi": "ceil"}
DIRECTED = {"rz": "round_to_zero", "rm": "round_down", "rp": "round_up"}
CLASSES = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan", "number": "!isnan"}


def bits(kind):
    return 1 if kind == "pred" else int(kind[1:])


def signature(opcode, kind):
    """Return the types of an instruction's result, and of its operands."""
    name = opcode[0]
    if "wide" in opcode:
        return _doubled(kind), [kind, kind, _doubled(kind)]
    result = {"testp": "pred", "popc": "u32", "clz": "u32", "bfind": "u32"}.get(name, kind)
    values = {"shl": 1, "shr": 1, "bfe": 1, "bfi": 2}.get(name, 4)
    return result, [kind] * values + ["u32"] * 2


def compare(order, kind, a, b):
    if kind[0] != "f":
        return f"{a} {ORDERS[order]} {b}"
    unordered = f"__builtin_isunordered({a}, {b})"
    if order in ("nan", "num"):
        return unordered if order == "nan" else f"!{unordered}"
    test = f"{a} {ORDERS[order[:2]]} {b}"
    return f"{unordered} || {test}" if order[2:] == "u" else f"!{unordered} && {test}"


def convert(opcode, to, kind, value):
    for mode in TO_WHOLE.keys() & opcode:
        value = f"{TO_WHOLE[mode]}({value})"
    if kind[0] == "f" and to[0] != "f":  # it saturates, where C leaves it undefined
        size = bits(to)
        low = -(2 ** (size - 1)) if to[0] == "s" else 0
        high, for_nan = low + 2**size - 1, 2 ** (size - 1) if 64 in (size, bits(kind)) else 0
        return (
            f"isnan({value}) ? {for_nan}ULL : {value} <= {low}.0 ? {low % 2**64}ULL"
            f" : {value} >= {high}.0 ? {high}ULL : (u64)({to}){value}"
        )
    assert to[0] == "f" or "sat" not in opcode
    return _finished(opcode, to, value)


def compute(opcode, kind, a, b=None, c=None, d=None):
    if kind[0] != "f":
        return _on_integers(opcode, kind, a, b, c, d)
    name, f = opcode[0], "" if kind == "f64" else "f"
    if name == "testp":
        return f"{CLASSES[opcode[1]]}({a})"
    if DIRECTED.keys() & opcode:
        a, f = f"(f64){a}", ""
    value = {
        **{key: f"{a} {symbol} {b}" for key, symbol in INFIX.items()},
        **{key: f"{key}{f}({a})" for key in ("sqrt", "sin", "cos")},
        "neg": f"-{a}",
        "abs": f"fabs{f}({a})",
        "min": f"fmin{f}({a}, {b})",
        "max": f"fmax{f}({a}, {b})",
        "fma": f"fma{f}({a}, {b}, {c})",
        "rsqrt": f"1 / sqrt{f}({a})",
        "rcp": f"1 / {a}",
        "ex2": f"exp2f({a})",
        "lg2": f"log2f({a})",
        "copysign": f"copysign{f}({b}, {a})",
    }[name]
    if "NaN" in opcode:
        value = f"__builtin_isunordered({a}, {b}) ? NAN : {value}"
    return _finished(opcode, kind, value)


def _finished(opcode, kind, value):
    for mode in DIRECTED.keys() & opcode:
        assert kind == "f32"
        value = f"{DIRECTED[mode]}({value})"
    return f"fmin(fmax({value}, 0), 1)" if "sat" in opcode else value


def _doubled(kind):
    return {"s64": "__int128", "u64": "unsigned __int128"}.get(kind, f"{kind[0]}{2 * bits(kind)}")


def _on_integers(opcode, kind, a, b, c, d):
    name, size, signed = opcode[0], bits(kind), kind[0] == "s"
    assert "sat" not in opcode
    assert not (signed and name == "bfind")
    product = f"(({_doubled(kind)}){a} * {b}{f' >> {size}' if 'hi' in opcode else ''})"
    zeros = f"__builtin_clzll({a}) - {64 - size}"
    field, mask = f"((u64){a} >> {b} & low_bits({c}))", f"(low_bits({d}) << {c})"
    pair, by = (
        f"((u64){b} << 32 | {a})",
        f"({c} > 32 ? 32 : {c})" if "clamp" in opcode else f"({c} & 31)",
    )
    return {
        **{key: f"{a} {symbol} {b}" for key, symbol in INFIX.items()},
        "mul": product,
        "mad": f"{product} + {c}",
        # Division by 0, and of the least integer by -1, would stop the process.
        "div": f"{b} == 0 ? -1 : {int(signed)} && {b} == -1 ? -{a} : {a} / {b}",
        "rem": f"{b} == 0 ? -1 : {int(signed)} && {b} == -1 ? 0 : {a} % {b}",
        "neg": f"-{a}",
        "not": f"!{a}" if kind == "pred" else f"~{a}",
        "abs": f"{a} < 0 ? -{a} : {a}",
        "min": f"{a} < {b} ? {a} : {b}",
        "max": f"{a} > {b} ? {a} : {b}",
        "shl": f"{b} < {size} ? (u64){a} << {b} : 0",
        "shr": f"{b} < {size} ? {a} >> {b} : {a} >> {size - 1} >> 1",
        "shf": f"{pair} << {by} >> 32" if "l" in opcode else f"{pair} >> {by}",
        "popc": f"__builtin_popcountll({a})",
        "clz": f"{a} ? {zeros} : {size}",
        "bfind": f"{a} ? {zeros if 'shiftamt' in opcode else f'{size - 1} - ({zeros})'} : -1",
        "bfe": f"(s64)({field} << (64 - {c})) >> (64 - {c})" if signed else field,
        "bfi": f"({b} & ~{mask}) | ((u64){a} << {c} & {mask})",
        "prmt": f"permute_bytes({a}, {b}, {c})",
        "brev": f"reverse_bits({a}, {size})",
    }[name]
