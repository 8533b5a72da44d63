"""A progress bar on standard error, if that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(done: int, total: int) -> Iterator[Callable[[], object]]:
    """Yields what to call, from any thread, as each task ends."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(total=total, initial=done, unit="task", leave=False, smoothing=0) as bar:
        yield bar.update
