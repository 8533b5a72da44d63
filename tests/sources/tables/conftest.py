import pytest

from gpu_detect.sources.options import ReadOptions
from tests.sources.reading import read_table


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file. Returns the frame, and the notes as one string."""

    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        frame, notes = read_table(path, ReadOptions(**options))
        return frame, "\n".join(notes)

    return read
