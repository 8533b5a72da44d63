"""Choose a back end by name."""

from importlib import import_module
from typing import Any

_PACKAGES = {"numpy": "reference", "cpu": "cpu", "cuda": "cuda"}


def resolve(name: str) -> str:
    """The back end that `name` means in this process. Only `auto` ever falls back."""
    return "cpu" if name == "auto" else name


def load(name: str) -> Any:
    """The package that implements the kernel contract for `name`."""
    return import_module(f"gpu_detect.kernels.{_PACKAGES[resolve(name)]}")
