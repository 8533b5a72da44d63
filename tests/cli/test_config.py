import pytest

from gpu_detect import InputError
from gpu_detect.archive.options import RunOptions
from gpu_detect.cli.config import PRESETS, read_config
from gpu_detect.cli.main import main
from gpu_detect.cli.scan import SECTIONS
from gpu_detect.options import refuse_unknown
from gpu_detect.settings import Settings

TEXT = '# 20 °C\nvariable = "température"\nmin-size = 2\n'


@pytest.mark.parametrize("path", sorted(PRESETS.glob("*.toml")), ids=lambda path: path.name)
def test_each_shipped_config_loads(path):
    values = read_config(path.stem)
    refuse_unknown(values, SECTIONS.values())
    assert values
    for group in SECTIONS.values():
        group.pick(values)


def test_a_file_goes_before_a_preset_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hum").write_text("window = 64")
    assert read_config("hum") == {"window": 64}
    with pytest.raises(InputError, match=r"preset .*hum, local-cluster"):
        read_config("humm")


def test_an_error_stays_text_on_a_terminal(capsys):
    assert main(["scan", "a.npy", "-o", "out", "--config", "\x1b[2J\ngpu-detect: done"]) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert first.endswith(r"\x1b[2J") and second.startswith("  ")


def test_the_default_config_holds_the_defaults():
    assert Settings.only(read_config(PRESETS / "default.toml")) == Settings()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_marks_and_line_ends_do_not_matter(tmp_path, encoding, newline):
    (tmp_path / "c.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_config(tmp_path / "c.toml") == {"variable": "température", "min_size": 2}


def test_a_legacy_code_page_is_harmless_in_a_comment_and_refused_in_a_value(tmp_path):
    (tmp_path / "c.toml").write_bytes("# 20 °C\nwindow = 64".encode("cp1252"))
    assert read_config(tmp_path / "c.toml") == {"window": 64}
    (tmp_path / "c.toml").write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match="UTF-8"):
        read_config(tmp_path / "c.toml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("window = 8\nmethod = paper", "line 2.*in quotes"),
        ("min_size = 1\nmin-size = 2", "twice"),
        ("window =\N{NO-BREAK SPACE}8", "no-break space"),
        ("method = \N{LEFT DOUBLE QUOTATION MARK}paper", "quotation mark"),
        ("min_size = 1,5", "with a point"),
        ('scheduler = "C:\\dask.json"', "single quotes"),
        ("```toml\nwindow = 8\n```", "backticks"),
        ("window = [8", "end of document"),
        ("orders = " + "[" * 5000 + "]" * 5000, "nested over 100 levels"),
        ("a." * 2000 + "a = 1", "nested over 100 levels"),
        ("window = " + "9" * 5000, "cannot be read"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_config_is_explained(tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_config(tmp_path / "c.toml")


@pytest.mark.parametrize(
    ("given", "size"), [("1.5GB", 15 * 10**8), ("2 GiB", 2**31), ("500m", 5 * 10**8), (1e9, 10**9)]
)
def test_memory_sizes(given, size):
    assert RunOptions(memory=given).memory == size


def test_slurm_options_are_a_table_or_its_text():
    options = RunOptions(cluster="slurm", slurm='cores=8, memory="16GB"')
    assert options.slurm == {"cores": 8, "memory": "16GB"}
    with pytest.raises(InputError, match='cluster = "slurm"'):
        RunOptions(slurm=options.slurm)


def test_slurm_options_as_people_type_them():
    options = RunOptions(cluster="slurm", slurm='cores="8", walltime=01:30:00, log-directory="l"')
    assert options.slurm == {"cores": 8, "walltime": "01:30:00", "log_directory": "l"}


def test_a_setting_added_below_the_slurm_table_is_not_lost(tmp_path):
    (tmp_path / "c.toml").write_text((PRESETS / "slurm.toml").read_text() + "min_size = 2\n")
    with pytest.raises(InputError, match=r"min_size .* above the \[slurm\] line"):
        RunOptions.pick(read_config(tmp_path / "c.toml"))


def test_an_empty_config_gets_a_warning(tmp_path, capsys):
    (tmp_path / "c.toml").touch()
    assert read_config(tmp_path / "c.toml") == {}
    assert "sets nothing" in capsys.readouterr().err
