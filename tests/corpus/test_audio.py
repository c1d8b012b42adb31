import numpy as np
import pytest

from tests.corpus.recordings import syllables, voice, write_audio, write_media
from tiedstate.corpus import audio
from tiedstate.corpus.audio import AudioError, duration, open_audio
from tiedstate.corpus.utterance import Utterance


def samples(path, **segment):
    with open_audio(Utterance("a", path, "s", **segment)) as opened:
        return np.concatenate(list(opened.blocks))


def remarks(path, **segment):
    with open_audio(Utterance("a", path, "s", **segment)) as opened:
        list(opened.blocks)
        return opened.remarks


def delay(found, original):
    """In seconds, measured late in the recording."""
    part = original[-8000:-6000]
    distances = np.convolve(found**2, np.ones(len(part), np.float32), "valid") - 2 * np.correlate(found, part)
    return (distances.argmin() - (len(original) - 8000)) / 16000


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


@pytest.mark.parametrize("name", ["a.m4a", "a.mp4", "a.mov", "a.mkv", "a.ts", "a.flv"])
def test_what_ffmpeg_reads_keeps_its_times_whole_and_in_segments(tmp_path, name):
    speech = syllables(4)
    path = write_media(tmp_path / name, speech, picture=name != "a.m4a")
    whole = samples(path)
    priming = 0.064 if name in ("a.ts", "a.flv") else 0  # AAC's, which these containers cannot mark
    assert delay(whole, speech) == pytest.approx(priming, abs=0.002)
    assert duration(Utterance("a", path, "s")) == pytest.approx(4, abs=0.1)
    segment = samples(path, start=3.25, end=3.75)
    assert len(segment) == 8000
    assert delay(whole, segment) == pytest.approx(3.25, abs=0.001)
    assert remarks(path) == []
    for start, end in ((3, 9), (8, 9), (2, 1)):
        with pytest.raises(AudioError, match=r"not within the file's 4\.[01]"):
            samples(path, start=start, end=end)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
def test_times_in_a_video_count_from_its_picture(tmp_path, name):
    path = write_media(tmp_path / name, syllables(3), picture=True, start=1.0)
    assert delay(samples(path), syllables(3)) == pytest.approx(1, abs=0.002)
    assert delay(samples(path, start=2.5), syllables(3)) == pytest.approx(-1.5, abs=0.002)


def test_a_gap_in_the_sound_is_filled_and_matters(tmp_path):
    path = write_media(tmp_path / "a.mkv", syllables(3), gap=0.5)
    assert delay(samples(path), syllables(3)) == pytest.approx(0.5, abs=0.002)
    assert [("gaps" in remark.message, remark.matters) for remark in remarks(path)] == [(True, True)]


def test_a_segment_is_found_in_a_broadcast_whose_clock_starts_again(tmp_path):
    parts = [write_media(tmp_path / "a.ts", syllables(3, seed)).read_bytes() for seed in (1, 2)]
    (path := tmp_path / "joined.ts").write_bytes(b"".join(parts))
    np.testing.assert_allclose(samples(path, start=2.5, end=5), samples(path)[40000:80000], atol=1e-6)


def test_of_several_streams_one_is_read_and_that_matters(tmp_path):
    path = write_media(tmp_path / "a.mkv", syllables(2), syllables(2, seed=1))
    assert delay(samples(path), syllables(2)) == pytest.approx(0, abs=0.002)
    assert [("2 audio streams" in remark.message, remark.matters) for remark in remarks(path)] == [
        (True, True)
    ]


@pytest.mark.parametrize("name", ["a.m4a", "a.mkv", "a.flv", "a.avi", "a.wma"])
def test_a_truncated_container_is_refused(tmp_path, name):
    path = write_media(
        tmp_path / name, syllables(4), options={"movflags": "faststart"} if "m4a" in name else {}
    )
    assert len(samples(path)) >= 64000
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(AudioError, match="damaged"):
        samples(path)


def test_a_video_without_sound_says_so(tmp_path):
    with pytest.raises(AudioError, match="has no sound"):
        samples(write_media(tmp_path / "a.mp4", picture=True))


@pytest.mark.parametrize(
    "playlist",
    [
        "ffconcat version 1.0\nfile real.ts\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nreal.ts\n#EXT-X-ENDLIST\n",
    ],
)
@pytest.mark.parametrize("name", ["list.m3u8", "list.mp4"])
def test_a_file_that_names_another_is_not_followed(tmp_path, monkeypatch, playlist, name):
    monkeypatch.chdir(tmp_path)
    assert len(samples(write_media(tmp_path / "real.ts", syllables(2))))
    (tmp_path / name).write_text(playlist)
    with pytest.raises(AudioError, match="only names other files"):
        samples(tmp_path / name)


@pytest.mark.parametrize(
    ("format", "subtype"),
    [("WAV", None), ("FLAC", None), ("OGG", "VORBIS"), ("OGG", "OPUS"), ("MP3", None)],
)
def test_files_joined_end_to_end_are_read_whole(tmp_path, format, subtype):
    speech, path = syllables(3), tmp_path / "a.wav"
    halves = np.split(speech, 2)
    path.write_bytes(
        b"".join(write_audio(path, half, format=format, subtype=subtype).read_bytes() for half in halves)
    )
    padding = 0.15 if format == "MP3" else 0  # the encoder's, in the middle
    assert 0 <= delay(samples(path), speech) <= padding
    np.testing.assert_allclose(samples(path, start=1, end=2), samples(path)[16000:32000], atol=0.02)


def test_a_variable_rate_mp3_that_does_not_state_its_length_is_read_whole(tmp_path):
    speech = np.concatenate([voice(0.5), np.zeros(32000, np.float32), syllables(1)])
    path = write_media(tmp_path / "a.mp3", speech, options={"write_xing": "0"})
    assert delay(samples(path), speech) == pytest.approx(0.069, abs=0.002)  # the encoder's
    assert duration(Utterance("a", path, "s")) == len(samples(path)) / 16000


def test_a_flac_that_does_not_state_its_length_is_read_whole(tmp_path):
    path = write_audio(tmp_path / "a.flac", voice(4))
    whole, content = samples(path), bytearray(path.read_bytes())
    content[22:26] = bytes(4)
    path.write_bytes(content)
    np.testing.assert_array_equal(samples(path), whole)
    np.testing.assert_array_equal(samples(path, start=3, end=3.5), whole[48000:56000])


def test_a_wav_is_read_past_a_header_that_was_never_finished_but_not_into_a_tag(tmp_path):
    path = write_audio(tmp_path / "a.wav")
    whole, content = samples(path), bytearray(path.read_bytes())
    path.write_bytes(content + b"LIST" + (4000).to_bytes(4, "little") + bytes(4000))
    np.testing.assert_array_equal(samples(path), whole)
    content[4:8], content[40:44] = (4036).to_bytes(4, "little"), (4000).to_bytes(4, "little")
    path.write_bytes(content)
    np.testing.assert_array_equal(samples(path), whole)


@pytest.mark.parametrize("gain", [-1, -0.7])
def test_of_channels_that_cancel_the_louder_is_read(tmp_path, monkeypatch, gain):
    monkeypatch.setattr(audio, "_BLOCK_VALUES", 4000)
    speech = np.append(np.zeros(4000, np.float32), voice())
    path = write_audio(tmp_path / "a.wav", np.stack([speech, gain * speech], axis=1), subtype="FLOAT")
    np.testing.assert_array_equal(samples(path), speech)


def test_only_channels_with_different_speech_are_said_to_differ(tmp_path):
    speech, rng = syllables(4), np.random.default_rng(0)
    room = rng.normal(size=3000) * np.exp(-np.arange(3000) / 500) / 20
    others = {
        "another speaker": syllables(4, seed=1) + 0.1 * speech,
        "a far microphone": np.convolve(speech, room)[: len(speech)],
        "hiss": rng.normal(0, 0.01, len(speech)),
        "nothing": 0 * speech,
    }
    paths = {
        name: write_audio(tmp_path / f"{name}.wav", np.stack([speech, other], 1))
        for name, other in others.items()
    }
    assert [name for name, path in paths.items() if remarks(path)] == ["another speaker"]
    assert remarks(paths["another speaker"], channel=0) == []
