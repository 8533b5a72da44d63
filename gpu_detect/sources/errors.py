"""The kinds of bad input that a caller can get round, and one way to name a bad file."""

from collections.abc import Iterator
from contextlib import contextmanager

from gpu_detect.errors import InputError
from gpu_detect.sources.location import Location


class NoReadings(InputError):
    """A sound file with nothing in it. Among others, it is only a gap."""


class Untimed(InputError):
    """A file that can be read, but has no times."""


class TooShort(InputError):
    """Nothing says which axis is time, and the last has too few samples to be it."""


class Ambiguous(InputError):
    """A file that reads differently under two values of `option`. Other files may settle it."""

    def __init__(self, message: str, option: str = "") -> None:
        super().__init__(message)
        self.option = option


@contextmanager
def reading(location: Location) -> Iterator[None]:
    """Any fault becomes an InputError that begins with the location, and keeps its kind."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(str(location)):
            error.args = (f"{location}: {error}",)
        raise
    except (MemoryError, AssertionError):
        raise
    except Exception as error:  # each library has its own kinds for a damaged file
        why = location.scrub(getattr(error, "strerror", None) or str(error) or repr(error))
        raise InputError(f"{location} cannot be read: {why}") from None
