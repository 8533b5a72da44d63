"""The compiled core: the passes of `reference`, as one C++ source for a CPU and a GPU.

`team.h`, `rows.h` and `strips.h` are the thin layer that differs between the two. The build imports
this package, so it imports nothing that is installed.
"""

from functools import cache
from pathlib import Path

from gpu_detect.kernels import constants, records

FOLDER = Path(__file__).parent
# Each file uses only those before it.
COMMON = ("team.h", "rows.h", "tools.h", "strips.h", "tile.h", "samples.h")
FIND = (
    *("loudness.h", "gaps.h", "periods.h", "waves.h", "cycles.h", "spread.h", "filters.h"),
    *("noise.h", "outputs.h", "rivals.h", "explain.h", "crowd.h", "search.h", "locate.h"),
    *("review.h", "merge.h", "find.h"),
)
SLIDE = ("slide.h",)

_C_TYPES = {"f8": "double", "f4": "float", "i8": "long long", "i4": "int"}


@cache
def source(*paths: str) -> str:
    """The constants, the records and these files, as one text.

    They are not joined by #include, because CuPy's cache sees only the text that it is given.
    """
    files = (f'#line 1 "{Path(path).name}"\n{(FOLDER / path).read_text()}' for path in paths)
    return "\n".join([*_constants(), *map(_struct, records.RECORDS), *files])


def _constants() -> list[str]:
    values = vars(constants) | vars(records)
    values |= {name.upper(): number for number, name in enumerate(records.SAMPLE_TYPES)}
    return [
        f"[[maybe_unused]] constexpr {type(value).__name__} {name} = {value!r};"
        for name, value in values.items()
        if name.isupper() and isinstance(value, int | float)
    ]


def _struct(name: str) -> str:
    fields = [
        f"{_C_TYPES[kind]} {field}{''.join(f'[{size}]' for sizes in shape for size in sizes)};"
        for field, kind, *shape in records.RECORDS[name]
    ]
    return f"struct {name} {{ {' '.join(fields)} }};"
