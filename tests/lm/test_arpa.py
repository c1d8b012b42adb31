import gzip
import math

import numpy as np
import pytest

from tests.lm.reference import random_ngrams, to_model, to_ngrams
from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.lm import arpa
from tiedstate.lm.arpa import read_arpa, write_arpa
from tiedstate.lm.grammars import word_loop, word_pair

CLEAN = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99\t<s>\t-0.5
-0.7\t</s>\t0
-0.3\tCAFÉ\t-0.25
-0.6\t12\t0

\\2-grams:
-0.1\t<s> CAFÉ
-0.2\tCAFÉ 12

\\end\\
"""

ODD_FILES = {
    "prose": ("It opens at \\data\\\nngram 1=nr\n\\1-grams:\np w bo\n" + CLEAN).encode(),
    "padded counts": CLEAN.replace("ngram 1=4", "ngram  1 =     4").encode(),
    "wrong counts": CLEAN.replace("1=4", "1=3").replace("2=2", "2=900").encode(),
    "an empty order": CLEAN.replace("2=2", "2=2\nngram 3=0").replace("\\end", "\\3-grams:\n\\end").encode(),
    "missing back-off weights": CLEAN.replace("\t0\n", "\n").encode(),
    "a back-off weight on the last order": CLEAN.replace("CAFÉ 12", "CAFÉ 12 -0.4").encode(),
    "capital marks": CLEAN.replace("s>", "S>").encode(),
    "no end mark": CLEAN.replace("\\end\\", "").encode(),
    "spaces": CLEAN.replace("\t", "  ").encode(),
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


def read(tmp_path, content, cache=None):
    path = tmp_path / "model.arpa"
    path.write_bytes(content)
    return read_arpa(path, cache)


def test_scores_are_read_as_base_ten_logs(tmp_path):
    lm = read(tmp_path, CLEAN.encode())
    assert lm.log_probability(["CAFÉ", "12"]) == pytest.approx(math.log(10) * (-0.1 - 0.2 - 0.7))
    assert lm.log_probability(["12", "CAFÉ"]) == pytest.approx(math.log(10) * (-0.5 - 0.6 - 0.3 - 0.25 - 0.7))


@pytest.mark.parametrize("kind", ODD_FILES)
def test_an_odd_file_gives_the_model_of_a_clean_one(tmp_path, kind):
    assert to_ngrams(read(tmp_path, ODD_FILES[kind])) == to_ngrams(read(tmp_path, CLEAN.encode()))


def test_an_empty_order_may_lie_under_a_full_one(tmp_path):
    text = "\\data\\\n\\1-grams:\n-1 A\n-1 </s>\n\\2-grams:\n\\3-grams:\n-0.5 <s> A A\n\\end\\"
    assert read(tmp_path, text.encode()).log_probability(["A", "A"]) == pytest.approx(-2.5 * math.log(10))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.2\tCAFÉ 12", "-0.2\tCAFÉ", "line 13: .* is not a 2-gram"),
        ("-0.2\tCAFÉ 12", "-0.2\tCAFÉ 12 MORE", "line 13: .* is not a 2-gram"),
        ("-0.3", "nan", "line 8: .* is not a 1-gram"),
        ("-0.3", "-0,3", "line 8: .* is not a 1-gram"),
        ("ngram 2=2", "ngram two", "line 3: .* is not a count"),
        ("\\2-grams:", "\\1-grams:", "line 11: .* is out of place"),
        ("\\data\\", "", "not an ARPA"),
        ("-0.2\tCAFÉ 12\n\n\\end\\", "", "cut short"),
        (CLEAN, "\\data\\\n\\end\\", "no words"),
    ],
)
def test_a_broken_file_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"model.arpa.*{message}"):
        read(tmp_path, CLEAN.replace(old, new).encode())


@pytest.mark.parametrize("name", ["model.arpa", "model.arpa.gz"])
def test_a_written_model_reads_back(tmp_path, name):
    for lm in (to_model(random_ngrams(np.random.default_rng(0), list("ABC"), 4)), word_pair([["A", "B"]])):
        write_arpa(lm, tmp_path / name)
        again = to_ngrams(read_arpa(tmp_path / name))
        assert again == {words: pytest.approx(logs, abs=1e-5) for words, logs in to_ngrams(lm).items()}


def test_a_file_is_parsed_again_only_when_it_changes(tmp_path, monkeypatch):
    parsed, parse = [], arpa._parse
    monkeypatch.setattr(arpa, "_parse", lambda path: parsed.append(path) or parse(path))
    cache = Cache(tmp_path / "cache")
    first, second = (to_ngrams(read(tmp_path, CLEAN.encode(), cache)) for _ in range(2))
    assert (first, len(parsed)) == (second, 1)
    assert to_ngrams(read(tmp_path, CLEAN.replace("-0.1", "-0.9").encode(), cache)) != first


def test_a_damaged_cache_entry_is_rebuilt(tmp_path, caplog):
    cache = Cache(tmp_path / "cache")
    first = to_ngrams(read(tmp_path, CLEAN.encode(), cache))
    (stored,) = cache.folder.rglob("*.safetensors")
    stored.write_bytes(stored.read_bytes()[:-8])
    assert to_ngrams(read(tmp_path, CLEAN.encode(), cache)) == first
    assert "damaged" in caplog.text


def test_the_an4_model_is_read_past_its_prose(real_speech):
    lm = read_arpa(real_speech / "an4/etc/an4.lm")
    assert len(lm.words) == 107
    assert lm.log_probability(["YES"]) == pytest.approx(2 * -2.0253 * math.log(10))


@pytest.mark.parametrize("word", ["10\u00a0000", "\u3000", "a\u2009", "\u00a0a", "a\u2028b", "a\x85b"])
def test_only_ascii_spaces_and_tabs_part_fields(word, tmp_path):
    unigrams = f"-1\t</s>\n-99 <s> -0.5\n-1 a\n-2\t{word}\n\u00a0\n"
    text = f"\\data\\\nngram 1=4\nngram 2=1\n\\1-grams:\n{unigrams}\\2-grams:\n-0.5\ta {word}\n\\end\\\n"
    (tmp_path / "in.arpa").write_text(text, encoding="utf-8")
    write_arpa(read_arpa(tmp_path / "in.arpa"), tmp_path / "out.arpa")
    for lm in (read_arpa(tmp_path / "in.arpa"), read_arpa(tmp_path / "out.arpa")):
        assert lm.words[2:] == ("a", word)
        assert lm.log_probability(["a", word]) == pytest.approx(math.log(10) * (-1.5 - 0.5 - 1))


def test_a_word_with_spaces_is_written_as_one_field_and_still_found(tmp_path):
    write_arpa(word_loop(["new york", "new"]), tmp_path / "lm.arpa")
    lm = read_arpa(tmp_path / "lm.arpa")
    assert lm.words[lm.find("New York")] == "new_york"
    with pytest.raises(InputError, match='cannot hold both "new_york"'):
        write_arpa(word_loop(["new york", "new_york"]), tmp_path / "lm.arpa")
