"""Digital silence, and what else the readers find in audio on its way through the cache."""

import numpy as np
import pytest
import soundfile
import torch

import tiedstate
from tests.corpus.recordings import syllables, voice, write_audio, write_files
from tiedstate.base.cache import Cache
from tiedstate.base.notes import recording
from tiedstate.base.reading import ReadingOptions, use_reading_options
from tiedstate.corpus.layouts import read_corpus
from tiedstate.features.extract import extract, extract_waveforms
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.silence import with_room_noise, with_short_silence, without_silence

FRONT_END = FrontEnd(16000, normalise_on="all")


def silence(seconds, steps=0.0):
    """With an editor's dither, of this deviation."""
    return np.random.default_rng(0).normal(0, steps / 32768, round(16000 * seconds)).astype(np.float32)


@pytest.mark.parametrize("steps", [0, 0.5])
def test_long_silence_is_left_out_of_the_mean_and_cut_out_of_the_frames(steps):
    padded = np.concatenate([silence(5, steps), voice(2), silence(1, steps)])
    cepstra = extract_waveforms([voice(2), padded], 16000, FRONT_END)
    assert list(cepstra.silences) == [1]
    cut = without_silence(cepstra)
    ((_, first), (stop, _)) = cut.cuts[1]
    assert (first, stop) == pytest.approx((500, 700), abs=1)
    assert cut.of(1).mean(dim=0).abs().max() < 1e-3
    assert torch.equal(cut.frames, torch.cat([cepstra.of(0), cepstra.of(1)[first:stop]]))


def test_for_decoding_long_silence_is_filled_with_the_noise_beside_it():
    room = silence(0.5, steps=30)
    padded = np.concatenate([silence(2), room, voice(2), room, silence(1)])
    cepstra = extract_waveforms([voice(), padded], 16000, FRONT_END)
    filled = with_room_noise(cepstra, 0.01)
    assert torch.equal(filled.of(0), cepstra.of(0))
    assert torch.equal(filled.of(1)[205:495], cepstra.of(1)[205:495])
    room_level, levels = cepstra.of(1)[210:240, 0].mean(), filled.of(1)[:, 0]
    assert cepstra.of(1)[100, 0] < room_level - 10
    assert (torch.cat([levels[:200], levels[500:]]) - room_level).abs().max() < 3


def test_ordinary_audio_is_not_copied_or_cut():
    cepstra = extract_waveforms(
        [np.concatenate([voice(), silence(0.2), silence(1, steps=4)])], 16000, FRONT_END
    )
    assert without_silence(cepstra) is with_short_silence(cepstra, 0.01) is cepstra
    assert with_room_noise(cepstra, 0.01) is cepstra


def test_a_codecs_short_padding_is_cut_for_alignment_only():
    cepstra = extract_waveforms([np.concatenate([silence(0.07), voice(), silence(0.03)])], 16000, FRONT_END)
    assert without_silence(cepstra).cuts == {0: ((0, 8), (56, 60))}
    assert with_short_silence(cepstra, 0.01) is cepstra


def test_a_fade_into_a_rooms_noise_is_cut_but_not_one_into_speech():
    fade = np.geomspace(0.1, 1, 960).astype(np.float32)
    room, speech = np.concatenate([silence(0.4, steps=40), voice(1)]), voice(1)
    room[:960], speech[:960] = fade * room[:960], fade * speech[:960]
    assert extract_waveforms([room, speech], 16000, FRONT_END).silences == {
        0: ((0, pytest.approx(5, abs=1)),)
    }


def test_training_keeps_some_silence_only_where_it_is_the_only_pause():
    padded = np.concatenate([silence(2), silence(0.5, steps=20), voice(), silence(2)])
    ((start, stop), (later, end)) = with_short_silence(
        extract_waveforms([padded], 16000, FRONT_END), 0.01
    ).cuts[0]
    assert (start, stop, later, end) == pytest.approx((0, 200, 315, 500), abs=1)


def test_silence_moves_the_words_after_it_and_holds_none(run, synthetic):
    recogniser, audio = tiedstate.load(run), min(synthetic.test.rglob("*.wav"))
    (samples, rate), text = soundfile.read(audio, dtype="float32"), audio.with_suffix(".txt").read_text()
    plain = recogniser.align(samples, text, rate)
    middle = round(plain.words[1].end * rate)
    padded = np.concatenate([np.zeros(5 * rate), samples[:middle], np.zeros(2 * rate), samples[middle:]])
    found = recogniser.align(padded, text, rate)
    expected = [(word.start, word.end) for word in plain.words] + np.where(
        np.arange(len(plain.words)) < 2, 5, 7
    )[:, None]
    np.testing.assert_allclose([(word.start, word.end) for word in found.words], expected, atol=0.04)
    assert len(found.states) == len(recogniser.features(padded, rate))
    assert len(found.states[:490].unique()) == 1


@pytest.fixture
def conversation(tmp_path):
    write_audio(tmp_path / "talk.wav", np.stack([syllables(3), syllables(3, seed=1)], axis=1))
    rows = "audio,speaker,start,end,text\ntalk.wav,bo,0,3,yes\ntalk.wav,ann,0,2.9,no\n"
    return write_files(tmp_path, {"list.csv": rows}) / "list.csv"


def test_a_run_from_the_cache_warns_as_the_first_did(conversation, tmp_path):
    def warnings():
        with recording() as notes:
            extract(read_corpus(conversation), FRONT_END, cache)
        return [str(note) for note in notes if note.matters]

    cache = Cache(tmp_path / "cache")
    (first,) = warnings()
    assert first.startswith(f"{tmp_path / 'talk.wav'}: its channels differ")
    assert warnings() == [first]
    assert cache.saved_seconds
    with use_reading_options(ReadingOptions(channel="mix")):
        assert warnings() == []


@pytest.mark.parametrize(("rule", "channels"), [("speaker", [0, 1]), (2, [1, 1]), ("auto", [None, None])])
def test_a_key_chooses_the_channels(conversation, rule, channels):
    corpus = read_corpus(conversation, ReadingOptions(channel=rule))
    assert [utterance.channel for utterance in corpus.utterances] == channels
