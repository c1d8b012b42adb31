import parselmouth
from parselmouth.praat import call

from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment
from tiedstate.interop.textgrid import write_textgrid


def one_word(word, phone, start, end):
    return Alignment((AlignedWord(word, start, end, 0.0, (AlignedPhone(phone, start, end),)),), 0.0, 0.0)


def test_praat_reads_quotes_ipa_and_a_speaker_who_overlaps_herself(tmp_path):
    turns = [
        ('Zoë "Z"', one_word('"hi"', "t͡ʃʰ", 0.5, 1.5)),
        ('Zoë "Z"', one_word("!xmin = 3", '"a', 1.0, 2.0)),
    ]
    write_textgrid(tmp_path / "a.TextGrid", turns, 2.0)
    grid = parselmouth.read(str(tmp_path / "a.TextGrid"))
    assert {
        call(grid, "Get tier name", tier): call(grid, "Get label of interval", tier, 2)
        for tier in range(1, 5)
    } == {
        'Zoë "Z" - words': '"hi"',
        'Zoë "Z" - phones': "t͡ʃʰ",
        'Zoë "Z" (2) - words': "!xmin = 3",
        'Zoë "Z" (2) - phones': '"a',
    }


def test_tiers_keep_the_order_of_the_turns(tmp_path):
    turns = [("interviewer", one_word("a", "a", 1.0, 2.0)), ("guest", one_word("b", "b", 0.0, 1.0))]
    write_textgrid(tmp_path / "a.TextGrid", turns, 2.0)
    grid = parselmouth.read(str(tmp_path / "a.TextGrid"))
    assert [call(grid, "Get tier name", tier) for tier in (1, 3)] == ["interviewer - words", "guest - words"]
