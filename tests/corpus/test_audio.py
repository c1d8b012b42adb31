import numpy as np
import pytest

from tests.corpus.recordings import voice, write_audio
from tiedstate.corpus import audio
from tiedstate.corpus.audio import AudioError, open_audio
from tiedstate.corpus.utterance import Utterance


def samples(path, **segment):
    with open_audio(Utterance("a", path, "s", **segment)) as opened:
        return np.concatenate(list(opened.blocks))


@pytest.mark.parametrize(
    ("format", "subtype", "tolerance"),
    [
        ("WAV", "PCM_U8", 1e-2),
        ("WAV", "PCM_16", 1e-4),
        ("WAV", "PCM_24", 1e-6),
        ("WAV", "PCM_32", 1e-6),
        ("WAV", "FLOAT", 0),
        ("WAV", "ULAW", 2e-2),
        ("WAVEX", "PCM_24", 1e-6),
        ("NIST", "PCM_16", 1e-4),
        ("FLAC", "PCM_16", 1e-4),
        ("MP3", "MPEG_LAYER_III", 0.15),
    ],
)
def test_any_format_named_wav_gives_the_same_samples(tmp_path, format, subtype, tolerance):
    path = write_audio(tmp_path / "é, [1].WAV", format=format, subtype=subtype)
    np.testing.assert_allclose(samples(path), voice(), atol=tolerance, rtol=0)


@pytest.mark.parametrize("placeholder", [0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_placeholder_length_from_a_pipe_is_read_to_the_end(tmp_path, placeholder):
    path = write_audio(tmp_path / "a.wav")
    content = bytearray(path.read_bytes())
    content[4:8] = content[40:44] = placeholder.to_bytes(4, "little")
    path.write_bytes(content)
    np.testing.assert_allclose(samples(path), voice(), atol=1e-4)


def test_channels_are_mixed_or_chosen(tmp_path):
    left, right = voice(seed=1), voice(seed=2)
    path = write_audio(tmp_path / "a.wav", np.stack([left, right], axis=1), subtype="FLOAT")
    np.testing.assert_allclose(samples(path), (left + right) / 2, atol=1e-7)
    np.testing.assert_array_equal(samples(path, channel=1), right)
    with pytest.raises(AudioError, match="no channel 3"):
        samples(path, channel=2)


def test_a_segment_is_read_in_blocks_and_may_overshoot_a_little(tmp_path, monkeypatch):
    monkeypatch.setattr(audio, "_BLOCK_VALUES", 999)
    path = write_audio(tmp_path / "a.wav", subtype="FLOAT")
    np.testing.assert_array_equal(samples(path, start=0.1, end=0.3), voice()[1600:4800])
    np.testing.assert_array_equal(samples(path, start=0.4, end=0.51), voice()[6400:])


@pytest.mark.parametrize(("start", "end"), [(0.3, 0.2), (0.6, 0.7), (0.1, 5.0), (-1.0, 0.2)])
def test_a_segment_outside_the_file_is_refused(tmp_path, start, end):
    with pytest.raises(AudioError, match=r"not within the file's 0\.50 s"):
        samples(write_audio(tmp_path / "a.wav"), start=start, end=end)


@pytest.mark.parametrize("format", ["WAV", "FLAC", "NIST", "AIFF", "OGG", "MP3"])
def test_a_truncated_file_is_refused(tmp_path, format):
    path = write_audio(tmp_path / "a.wav", voice(4), format=format)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(AudioError, match="damaged"):
        samples(path)


def test_audio_past_the_length_limit_is_refused_on_opening(tmp_path, monkeypatch):
    monkeypatch.setattr(audio, "MAX_UTTERANCE_SECONDS", 0.2)
    utterance = Utterance("a", write_audio(tmp_path / "a.wav"), "s")
    with pytest.raises(AudioError, match="longer than the limit"), open_audio(utterance):
        pass
