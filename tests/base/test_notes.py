from pathlib import Path

from tiedstate.base.cache import Cache
from tiedstate.base.notes import note, recording
from tiedstate.lm.arpa import read_arpa


def test_a_thousand_like_notes_take_four_lines_and_hide_no_other(caplog):
    with recording() as notes:
        for number in [*range(1000), 0]:
            message = f'tier "t{number}" is ignored. Name it in data.tiers.'
            note("ignored", Path(f"{number}.TextGrid"), message, matters=True)
        with recording() as inner:
            note("guessed", Path("a.txt"), "it is not UTF-8. Save it so.", line=2, matters=True)
            note("used", Path("a.txt"), "it has two lines.")
    assert (len(notes), len(inner)) == (1002, 2)
    assert [message.split(":")[0] for message in caplog.messages] == [
        *("0.TextGrid", "1.TextGrid", "2.TextGrid", "a.txt, line 2", "3.TextGrid")
    ]
    assert caplog.messages[-1].endswith("(And 996 more like it.)")


def test_the_outermost_record_decides_what_is_logged(caplog):
    with recording(logged=False), recording():
        for number in range(9):
            note("guessed", Path(str(number)), "it is a guess.", matters=True)
    assert not caplog.messages
    note("guessed", Path("a"), "it is a guess.", matters=True)
    assert caplog.messages == ["a: it is a guess."]


def test_a_language_model_from_the_cache_warns_as_it_did_when_it_was_parsed(tmp_path, caplog):
    path, cache = tmp_path / "lm.arpa", Cache(tmp_path / "cache")
    path.write_bytes(b"\\data\\\nngram 1=3\n\\1-grams:\n-1 <s>\n-1 </s>\n-1 caf\xe9 \n\\end\\\n")
    for _ in range(2):
        assert read_arpa(path, cache).words[-1] == "café"
    first, second = caplog.messages
    assert first == second
    assert "Windows-1252" in first
    assert cache.saved_seconds
