"""Translate PTX to C++, one statement an instruction. machine.h has what the statements use."""

import re

TYPES = {"pred", "f16", "f32", "f64", *(a + str(n) for a in "usb" for n in (8, 16, 32, 64))}
SPECIAL = {
    **{"%tid.x": "tid", "%ntid.x": "ntid", "%ctaid.x": "cta", "%nctaid.x": "ncta"},
    **{f"%{name}.{axis}": "0" for name in ("tid", "ctaid") for axis in "yz"},
    **{f"%{name}.{axis}": "1" for name in ("ntid", "nctaid") for axis in "yz"},
}
INFIX = {
    "add": "+",
    "sub": "-",
    "mul": "*",
    "div": "/",
    "rem": "%",
    "and": "&",
    "or": "|",
    "xor": "^",
}
PREFIX = {"neg": "-", "not": "~", "sqrt": "sqrt", "rcp": "1/", "ex2": "exp2", "rsqrt": "1/sqrt"}
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
ROUNDINGS = {"rzi": "trunc", "rni": "nearbyint", "rmi": "floor", "rpi": "ceil"}

FUNCTION = re.compile(
    r"\.(entry|func)\s+(\([^)]*\))?\s*([\w$]+)\s*\(([^)]*)\)[^{;]*\{(.*?)\n\}\s*(?=\n\.|\Z)", re.S
)
VARIABLE = re.compile(
    r"\.(?:align \d+ \.)?([usbf]\d+) ([\w$]+)(?:\[(\d+)\])?(?: = \{?([^}]*))?\}?$"
)
# Whatever takes a card's float64 unit, conversions and comparisons included.
FLOAT64 = re.compile(r"(add|sub|mul|fma|div|rcp|setp|cvt|min|max|sqrt)\S*\.f64")


def translate(ptx):
    """The C++, and the sizes of each kernel's parameters."""
    ptx = re.sub(r"//.*", "", ptx)
    functions = FUNCTION.findall(ptx)
    head, bodies, sizes, symbols, shared = ['#include "machine.h"'], [], {}, {}, 0
    for space, text in re.findall(r"^(?:\t(?=\.shared))?\.(global|const|shared) (.*);", ptx, re.M):
        kind, name, size, values = _variable(text)
        if space == "shared":
            symbols[name], shared = str(shared), shared + -(-size // 16) * 16
        else:
            symbols[name], width = f"(u64)g_{_name(name)}", int(kind[1:])
            values = ",".join(map(_operand, values.split(", "))) if values else ""
            head.append(
                f"alignas(16) static u{width} g_{_name(name)}[{size * 8 // width}]={{{values}}};"
            )
    for kind, result, name, parameters, body in functions:
        declared = [result[1:-1], *parameters.split(",")]
        given = [_variable(text.strip()) for text in declared if text.strip()]
        known = symbols | {item[1]: f"(u64)given[{k}]" for k, item in enumerate(given)}
        head.append(f"static void f_{_name(name)}(void** given);")
        statements = "\n".join(_statements(body, known))
        bodies.append(f"static void f_{_name(name)}(void** given){{Frame frame;\n{statements}\n}}")
        if kind == "entry":
            sizes[name] = [item[2] for item in given]
            bodies.append(f"KERNEL({name}, {shared})")
    return "\n".join(head + bodies), sizes


def _variable(text):
    kind, name, count, values = VARIABLE.search(
        re.sub(r" \.ptr( \.global)? \.align \d+", "", text)
    ).groups()
    return kind, name, int(count or 1) * int(kind[1:]) // 8, values


def _name(text):
    return re.sub(r"[%$]", "_", text)


def _operand(text):
    if text[0] == "!":
        return "!" + _name(text[1:])
    if re.match("0[fd]", text):
        return f"0x{text[2:]}ull"
    return f"{text.rstrip('U')}ull" if re.match(r"-?\d", text) else SPECIAL.get(text, _name(text))


def _statements(body, symbols):
    """Instructions are counted a straight run at a time, which keeps the C++ short."""
    run = [0, 0]

    def counted():
        text, run[:] = f"count({run[0]},{run[1]});" if run[0] else "", (0, 0)
        return text

    for text in re.sub(r"(\$\w+:)", r"\1;", body).split(";"):
        braces, text = re.match(r"([{}\s]*)(.*)", " ".join(text.split())).groups()
        yield braces
        if not text or text.startswith((".shared", ".pragma", ".loc ")):
            continue
        if text.endswith(":"):
            yield f"{counted()}{_name(text)};"
        elif found := re.match(r"\.reg ?\.(\w+) ([^<]*)(?:<(\d+)>)?", text):
            kind, name, count = found.groups()
            names = [f"{name}{k}" for k in range(int(count))] if count else [name]
            yield f"{'bool' if kind == 'pred' else 'u' + kind[1:]} {_name(','.join(names))};"
        elif text.startswith((".local", ".param")):
            _, name, size, _ = _variable(text)
            symbols[name] = f"(u64){name}"
            local = text.startswith(".local")
            yield f"u8* {name}=frame.take({size});" if local else f"alignas(16) u8 {name}[{size}];"
        else:
            guard, text = re.match(r"(?:@(\S+) )?(.*)", text).groups()
            run[0] += 1
            run[1] += bool(FLOAT64.match(text))
            before = counted() if text.startswith(("bra", "ret", "bar", "call")) else ""
            code = Instruction(text, symbols).code()
            yield before + (f"if({_operand(guard)}){{{code}}}" if guard else code)


class Instruction:
    """Registers hold bits. `value` reads an operand as a type, and `put` writes the first."""

    def __init__(self, text, symbols):
        self.text, self.symbols = text, symbols
        operation, _, rest = text.partition(" ")
        self.name, *self.flags = operation.split(".")
        self.types = [flag for flag in self.flags if flag in TYPES]
        self.type = self.types[-1] if self.types else "pred"
        self.real, self.width = (
            self.type[0] == "f",
            1 if self.type == "pred" else int(self.type[1:]),
        )
        self.operands = re.findall(r"\{[^}]*\}|[^,]+", rest.replace(" ", ""))

    def raw(self, text):
        return self.symbols.get(text) or _operand(text)

    def typed(self, text, kind):
        flush = "ftz" if "ftz" in self.flags and kind == "f32" else ""
        return (
            f"{flush}(AS({kind},u{kind[1:]},{self.raw(text)}))"
            if kind[0] == "f"
            else f"(({kind}){self.raw(text)})"
        )

    def value(self, k, kind=None):
        return self.typed(self.operands[k], kind or self.type)

    def put(self, expression, kind=None):
        kind = kind or self.type
        if kind[0] == "f":
            flush = "ftz" if "ftz" in self.flags and kind == "f32" else ""
            return f"{_name(self.operands[0])}=AS(u{kind[1:]},{kind},{flush}({expression}));"
        return f"{_name(self.operands[0])}=({kind})({expression});"

    def parts(self, k):
        return self.operands[k].strip("{}").split(",")

    def pointer(self, k, count, writes):
        base, _, offset = self.operands[k][1:-1].partition("+")
        kind = f"{'s' if self.type[0] == 's' else 'u'}{self.width}"
        address = f"{self.raw(base)}+({offset or 0})"
        if "shared" in self.flags:
            return f"({kind}*)in_shared({address})"
        if "param" in self.flags:
            return f"({kind}*)({address})"
        return f"({kind}*)reach({address},{count * self.width // 8},{writes})"

    def code(self):
        if special := getattr(self, f"do_{self.name}", None):
            return special()
        if {"rz", "rm", "rp", "cc", "sat"} & set(self.flags):
            raise NotImplementedError(self.text)
        if self.name in INFIX:
            return self.put(f"{self.value(1)}{INFIX[self.name]}{self.value(2)}")
        if self.name in PREFIX:
            return self.put(f"{'!' if self.type == 'pred' else PREFIX[self.name]}({self.value(1)})")
        return self.put(self.expression(*map(self.value, range(1, len(self.operands)))))

    def expression(self, a, b=None, c=None, d=None):
        match self.name:
            case "min" | "max":
                sign = "<" if self.name == "min" else ">"
                return f"f{self.name}({a},{b})" if self.real else f"{a}{sign}{b}?{a}:{b}"
            case "abs":
                return f"fabs({a})" if self.real else f"{a}<0?-{a}:{a}"
            case "copysign":
                return f"copysign({b},{a})"
            case "shl":
                return f"(u32){b}>={self.width}?0:(u64){a}<<(u32){b}"
            case "shr":
                return f"(u32){b}>={self.width}?({a}<0?-1:0):{a}>>(u32){b}"
            case "shf" if "wrap" in self.flags:
                return f"((u64){b}<<32|{a})" + (
                    f"<<({c}&31)>>32" if "l" in self.flags else f">>({c}&31)"
                )
            case "popc":
                return f"__builtin_popcountll({a})"
            case "clz":
                return f"{a}?__builtin_clzll({a})-{64 - self.width}:{self.width}"
            case "bfe":
                return f"({self.type})({a}<<({self.width}-{b}-{c}))>>({self.width}-{c})"
            case "bfi":
                return f"insert_bits({a},{b},{c},{d})"
            case "prmt":
                return f"permute({a},{b},{c})"
        raise NotImplementedError(self.text)

    def do_ret(self):
        return "return;"

    def do_trap(self):
        return 'die("trap");'

    def do_bra(self):
        return f"goto {_name(self.operands[0])};"

    def do_bar(self):
        return "park(AT_BARRIER);"

    def do_call(self):
        result, name, given = re.match(
            r"\S+ (?:\((\w+)\), )?([\w$]+), \(([^)]*)\)", self.text
        ).groups()
        listed = ",".join(filter(None, (result, given.strip())))
        return f"{{void* passed[]={{{listed or 0}}};f_{_name(name)}(passed);}}"

    def do_ld(self):
        parts = self.parts(0)
        moves = (f"{_name(part)}=p[{k}];" for k, part in enumerate(parts) if part != "_")
        return f"{{auto p={self.pointer(1, len(parts), 0)};{''.join(moves)}}}"

    def do_st(self):
        parts = self.parts(1)
        moves = (f"p[{k}]={self.raw(part)};" for k, part in enumerate(parts))
        return f"{{auto p={self.pointer(0, len(parts), 1)};{''.join(moves)}}}"

    def do_atom(self):
        (sign,) = (INFIX[flag] for flag in self.flags if flag in INFIX)
        update = f"auto old=*p;*p=old{sign}{self.value(2)};{self.put('old')}"
        return f"{{auto p={self.pointer(1, 1, 1)};{update}}}"

    def do_mov(self):
        targets, sources = self.parts(0), self.parts(1)
        step = self.width // max(len(targets), len(sources))
        if len(sources) > 1:
            joined = (f"(u64)(u{step}){self.raw(s)}<<{k * step}" for k, s in enumerate(sources))
            return f"{_name(targets[0])}={'|'.join(joined)};"
        source = self.raw(sources[0])
        return "".join(
            f"{_name(t)}={source}>>{k * step};" for k, t in enumerate(targets) if t != "_"
        )

    def do_cvta(self):
        shift = (
            ("-" if "to" in self.flags else "+") + "(u64)SHARED" if "shared" in self.flags else ""
        )
        return self.put(self.value(1) + shift)

    def do_cvt(self):
        target, value = self.types[0], self.value(1)
        for flag in self.flags:
            if flag in ROUNDINGS:
                value = f"{ROUNDINGS[flag]}((f64){value})"
            elif flag == "sat" and target[0] == "f":
                value = f"fmin(fmax({value},0),1)"
            elif flag in ("rz", "rm", "rp", "sat"):
                raise NotImplementedError(self.text)
        return self.put(
            f"saturate<{target}>({value})" if self.real and target[0] != "f" else value, target
        )

    def do_setp(self):
        how, a, b = self.flags[0], self.value(1), self.value(2)
        if len(self.operands) != 3 or "|" in self.operands[0]:
            raise NotImplementedError(self.text)
        unordered = f"__builtin_isunordered({a},{b})"
        if how in ("nan", "num"):
            return self.put(unordered if how == "nan" else f"!{unordered}", "pred")
        test = f"{a}{COMPARISONS[how[:2]]}{b}"
        if self.real and (how == "ne" or len(how) == 3):
            test = f"!{unordered}&&{test}" if how == "ne" else f"{unordered}||{test}"
        return self.put(test, "pred")

    def do_selp(self):
        target, a, b, choice = map(self.raw, self.operands)
        return f"{target}={choice}?{a}:{b};"

    def do_mul(self):
        a, b = self.value(1), self.value(2)
        if self.real:
            return self.put(f"{a}*{b}")
        kind = f"{self.type[0]}{2 * self.width}" if "wide" in self.flags else self.type
        product = (
            f"({self.type[0]}128){a}*{b}>>{self.width}" if "hi" in self.flags else f"(u64){a}*{b}"
        )
        return self.put(
            f"({product})" + (f"+{self.value(3, kind)}" if self.name == "mad" else ""), kind
        )

    do_mad = do_mul

    def do_fma(self):
        function = {"rn": "fma", "rm": "fma_down"}[self.flags[0]]
        return self.put(f"{function}({self.value(1)},{self.value(2)},{self.value(3)})")

    def do_shfl(self):
        if "bfly" not in self.flags:
            raise NotImplementedError(self.text)
        target = self.operands[0].partition("|")[0]
        return f"{_name(target)}=exchange({self.value(1)},{self.value(2)});"
