import pytest

from mdcvideo.config import read_config
from mdcvideo.errors import SettingsError

TEXT = '# Qualité\nBitRate = 500\nPIX_FMT = "Été"\n[[Run]]\nSet.Block_Size = 8\n'
MEANING = {"bitrate": 500, "pix-fmt": "Été", "run": [{"set": {"block-size": 8}}]}


@pytest.fixture
def config(tmp_path):
    def read(content):
        (tmp_path / "a.toml").write_bytes(content)
        return read_config(tmp_path / "a.toml")

    return read


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_any_way_of_saving_reads_the_same(config, encoding, mark, line_end):
    assert config((mark + TEXT.replace("\n", line_end)).encode(encoding)) == MEANING


def test_a_legacy_code_page_passes_in_a_comment_but_is_not_guessed_in_a_value(config):
    assert config("# Qualité\nlevels = 3".encode("cp1252")) == {"levels": 3}
    with pytest.raises(SettingsError, match="line 3: not UTF-8"):
        config(TEXT.encode("cp1252"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("loss = 0,1", "has a comma"),
        ("loss = .1", "digit before its point"),
        ("bitrate = 500k", "needs quotes"),
        ("scheme = tunable", "needs quotes"),
        ("filter = 5/3", "needs quotes"),
        ("scheme = \u201ctunable\u201d", "curly quotes"),
        ("loss =\u00a00.1", "no-break"),
        ("cbr = True", "lower case"),
        ("bitrate: 500", "equals sign"),
        (r'clip = "C:\Users\a.y4m"', "single quotes"),
        ("levels = 4", "given twice"),
        ("loss =", "invalid value"),
    ],
)
def test_a_syntax_mistake_is_named_with_its_line(config, line, cause):
    with pytest.raises(SettingsError, match=f"a.toml, line 2: .*{cause}"):
        config(f"levels = 3\n{line}".encode())


def test_what_cannot_be_a_config_is_refused(config, tmp_path):
    cases = {
        "same key": b"pix_fmt = 1\nPix-Fmt = 2",
        "limit": bytes(1 << 21),
        "deeply": b"a = " + b"[" * 9000,
    }
    for cause, content in cases.items():
        with pytest.raises(SettingsError, match=cause):
            config(content)
    with pytest.raises(SettingsError, match="No such file"):
        read_config(tmp_path / "missing.toml")
