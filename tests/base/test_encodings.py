import random

import pytest

from tiedstate.base.errors import InputError
from tiedstate.base.notes import recording
from tiedstate.base.reading import ReadingOptions, use_reading_options
from tiedstate.base.text import read_text

FOREIGN = {
    "gbk": "我 已经 等了 很久 为了 你",
    "big5": "我 已經 等了 很久 為了 你",
    "shift_jis": "私 は 待った 長く 君 を",
    "euc_jp": "私 は 待った 長く 君 を",
    "iso2022_jp": "私 は 待った 長く 君 を",
    "euc_kr": "나 는 오래 너 를 기다렸다",
    "cp1251": "да я вас так ждал",
    "koi8_r": "да я вас так ждал",
    "cp866": "да я вас так ждал",
    "cp1253": "σε το και εδώ",
    "cp1255": "אני לך זמן רב",
    "cp1256": "أنا لك من زمن",
    "cp874": "ฉัน ได้ รอ นาน",
    "cp1250": "długo czekałem na łące",
    "mac_roman": "café à côté déjà",
    "cp850": "café à côté déjà",
}
WESTERN = [
    "Où est l’été ? « À côté », déjà… créée",
    "Größe, ÜBER Öl – „schön“",
    "¿Él? ¡Sí! AÑO nº 3, ação",
    "på ön är å, hääyö",
    "þá fór ég að sjá þú",
    "£5 for 20°C, ½ a café’s €3 — “naïve”",
]


def read(folder, content, encoding=None):
    (folder / "a.txt").write_bytes(content)
    with use_reading_options(ReadingOptions(encoding=encoding)), recording() as notes:
        return read_text(folder / "a.txt"), [str(note) for note in notes if note.matters]


@pytest.mark.parametrize("encoding", FOREIGN)
def test_an_old_encoding_is_refused_until_it_is_named(tmp_path, encoding):
    text = f"first line\n{FOREIGN[encoding]}\n"
    with pytest.raises(InputError, match=r"a\.txt, line 2: is not UTF-8.*data\.encoding"):
        read(tmp_path, text.encode(encoding))
    assert read(tmp_path, text.encode(encoding), encoding) == (text, [])
    assert read(tmp_path, text.encode(), encoding) == (text, [])


@pytest.mark.parametrize("encoding", ["gbk", "big5", "shift_jis", "euc_kr", "cp1251"])
def test_the_refusal_shows_how_the_text_reads_in_its_true_encoding(tmp_path, encoding):
    with pytest.raises(InputError, match=f'"{FOREIGN[encoding][:12]}" as {encoding}'):
        read(tmp_path, FOREIGN[encoding].encode(encoding))


@pytest.mark.parametrize("encoding", ["gbk", "big5", "shift_jis", "euc_jp", "euc_kr"])
@pytest.mark.parametrize("space", ["", " "])
def test_no_six_ideographs_pass_for_western_text(tmp_path, encoding, space):
    ideographs = [chr(code) for code in range(0x4E00, 0x9FA5) if chr(code).encode(encoding, "ignore")]
    rng = random.Random(0)
    for _ in range(50):
        with pytest.raises(InputError, match="is not UTF-8"):
            read(tmp_path, space.join(rng.sample(ideographs, 6)).encode(encoding))


@pytest.mark.parametrize("text", WESTERN)
def test_western_text_is_read_with_a_warning_that_names_the_key(tmp_path, text):
    found, (warning,) = read(tmp_path, text.encode("cp1252"))
    assert (found, "data.encoding" in warning) == (text, True)


def test_chinese_that_happens_to_be_valid_utf8_is_read_as_named(tmp_path):
    assert read(tmp_path, "一些".encode("gbk"), "gbk")[0] == "一些"


def test_utf16_without_a_mark_or_latin_letters_can_be_named(tmp_path):
    assert read(tmp_path, "我已经等了很久".encode("utf-16-le"), "utf-16-le")[0] == "我已经等了很久"
    assert read(tmp_path, "我已经等了很久".encode(), "utf-16-le")[0] == "我已经等了很久"


def test_bytes_that_do_not_fit_the_named_encoding_are_refused_by_line(tmp_path):
    with pytest.raises(InputError, match="line 2: is neither UTF-8 nor gbk"):
        read(tmp_path, "我\n".encode("gbk") + b"\xff\xff", "gbk")
