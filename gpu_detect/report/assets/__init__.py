"""The pages' HTML, styles and scripts, and the form in which data reaches them."""

import json
from importlib.resources import files
from typing import Any


def asset(name: str) -> str:
    return files(__name__).joinpath(*name.split("/")).read_text("utf-8")


def to_json(data: Any) -> str:
    """With no "<", so that no name can end the element that holds it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
