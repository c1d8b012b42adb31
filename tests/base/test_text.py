import gzip
import unicodedata

import pytest

from tiedstate.base import text
from tiedstate.base.errors import InputError
from tiedstate.base.text import read_lines, read_text

TEXT = "café don’t\n\n  naïve €5 \nlast\n"
LINES = [(1, "café don’t"), (3, "naïve €5"), (4, "last")]


def saved(folder, content):
    (folder / "a.txt").write_bytes(content)
    return folder / "a.txt"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"],
)
def test_every_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending, pack):
    path = saved(tmp_path, pack(TEXT.replace("\n", ending).encode(encoding)))
    assert read_text(path) == TEXT
    assert list(read_lines(path)) == LINES


def test_decomposed_accents_are_composed(tmp_path):
    assert read_text(saved(tmp_path, unicodedata.normalize("NFD", TEXT).encode())) == TEXT


def test_a_windows_line_among_utf8_lines_is_read_and_named(tmp_path, caplog):
    assert read_text(saved(tmp_path, "é\n".encode() + "à\n".encode("cp1252"))) == "é\nà\n"
    assert "a.txt, line 2: not UTF-8" in caplog.text


def test_a_stray_byte_does_not_spoil_the_utf8_around_it(tmp_path):
    assert read_text(saved(tmp_path, "été".encode() + b"\x85")) == "été…"


def test_line_numbers_run_on_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 7)
    path = saved(tmp_path, "".join(f"é{number}\r\n" for number in range(1, 200)).encode())
    assert list(read_lines(path)) == [(number, f"é{number}") for number in range(1, 200)]


def test_an_empty_file_has_no_lines(tmp_path):
    assert list(read_lines(saved(tmp_path, b""))) == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"RIFF\x24\x08\0\0WAVEfmt ", "not a text file"),
        (gzip.compress(b"words " * 100, mtime=0)[:-9], "cut short"),
        ("words".encode("utf-16")[:-1], "damaged"),
        ("привет".encode("cp1251"), "old encoding"),
    ],
    ids=["audio", "cut gzip", "cut UTF-16", "Windows-1251"],
)
def test_a_file_that_is_not_whole_text_is_refused_by_name(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"a.txt.*{cause}"):
        read_text(saved(tmp_path, content))


def test_a_missing_file_and_a_folder_are_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"none\.txt: there is no such file"):
        read_text(tmp_path / "none.txt")
    with pytest.raises(InputError, match="is a folder"):
        list(read_lines(tmp_path))


def test_a_line_past_the_limit_is_refused_with_its_number(tmp_path):
    path = saved(tmp_path, gzip.compress(b"a\nb\n" + b"c" * (2 * text.MAX_LINE_CHARACTERS), 1))
    with pytest.raises(InputError, match="line 3: the line is longer than the limit"):
        list(read_lines(path))


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_STREAMED_CHARACTERS", 1000)
    with pytest.raises(InputError, match="limit of 1,000 characters"):
        list(read_lines(saved(tmp_path, gzip.compress(b"word\n" * 1000))))
