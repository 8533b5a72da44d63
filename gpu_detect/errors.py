"""The one exception that users are meant to see."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the fix.

    >>> import gpu_detect as gd
    >>> try:
    ...     gd.detect(range(100), windw=64)
    ... except gd.InputError as error:
    ...     print(error)
    unknown setting 'windw': did you mean 'window'?
    """


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}, which is not installed. Install gpu-detect's "
            f"'{extra}' extra: in its checkout, run pip install '.[{extra}]'"
        ) from error
