import dataclasses
import json
import sys

import kaldiio
import numpy as np
import pytest
import torch

from tests.corpus.recordings import summary, voice, write_audio, write_files
from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.corpus.layouts import read_corpus
from tiedstate.features.external import ExternalFeatures
from tiedstate.features.extract import extract, extract_waveforms
from tiedstate.features.front_end import FrontEnd

RAW = ExternalFeatures(normalise=None)


def matrix(frames=40, dims=6, seed=0):
    return np.random.default_rng(seed).normal(3, 2, (frames, dims)).astype(np.float32)


def read(path, features=RAW, cache=None):
    return extract(read_corpus(path), features, cache)


def write_ark(folder, matrices, **options):
    kaldiio.save_ark(str(folder / "a.ark"), matrices, scp=str(folder / "feats.scp"), **options)
    return folder / "feats.scp"


def write_npy(folder, matrices):
    for name, values in matrices.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(folder / f"{name}.npy", values)
    return folder


def energies(waveform):
    """Four bands, 50 times a second."""
    return waveform.unfold(0, 320, 320).view(-1, 4, 80).square().sum(dim=2).log()


@pytest.mark.parametrize(
    ("kind", "compression"), [("f4", None), ("f8", None), ("f4", 2), ("f4", 3), ("f4", 5)]
)
def test_kaldi_matrices_and_their_ranges_are_read_as_kaldiio_reads_them(tmp_path, kind, compression):
    matrices = {name: matrix(seed=seed).astype(kind) for seed, name in enumerate("abcd")}
    scp = write_ark(tmp_path, matrices, compression_method=compression)
    ranges = ["[:,1:4]", "[5:20,0:3]", "[0:39,2:5]", "[30:41,2:5]"]
    scp.write_text("".join(f"{a}{b}\n" for a, b in zip(scp.read_text().splitlines(), ranges, strict=True)))
    features = read(tmp_path)
    assert not features.skipped
    for index, expected in enumerate(kaldiio.load_scp(str(scp)).values()):
        np.testing.assert_allclose(features.of(index), expected, atol=1e-5)


def test_a_data_folder_means_its_audio_unless_feats_scp_is_named(tmp_path):
    scp = write_ark(tmp_path, {"a": matrix(), "b": matrix(seed=1)})
    write_files(tmp_path, {"wav.scp": "a a.wav", "text": "a one\nc two", "utt2spk": "a ann\nb ann"})
    assert read_corpus(tmp_path).utterances[0].matrix is None
    assert summary(read_corpus(scp)) == [("a", "ann", "one"), ("b", "ann", None)]
    features = read(scp, ExternalFeatures())
    both = np.concatenate([matrix(), matrix(seed=1)])
    np.testing.assert_allclose(features.frames, both - both.mean(axis=0), atol=1e-5)
    assert '"c" has no features' in features.skipped[0].reason


def test_bad_lines_of_feats_scp_are_skipped_and_no_command_is_run(tmp_path):
    scp = write_ark(tmp_path, {"good": matrix()})
    kaldiio.save_ark(str(tmp_path / "text.ark"), {"t": matrix()}, text=True)
    kaldiio.save_ark(str(tmp_path / "pickled.ark"), {"t": matrix()}, write_function="pickle")
    (tmp_path / "cut.ark").write_bytes((tmp_path / "a.ark").read_bytes()[:-9])
    lines = {
        f"touch {tmp_path / 'ran'} |": "never run",
        "a.ark:5[1-2]": "a range must be",
        "": "names no matrix",
        "a.ark:5[30:90]": "rows 30 to 91",
        "a.ark:6": "no binary Kaldi matrix",
        "text.ark:2": "no binary Kaldi matrix",
        "pickled.ark:2": "no binary Kaldi matrix",
        "a.ark:99999": "cut short",
        "cut.ark:5": "cut short",
        "gone.ark:5": "no such file",
    }
    scp.write_text("good a.ark:5\n" + "".join(f"{number} {line}\n" for number, line in enumerate(lines)))
    features = read(scp)
    assert [utterance.id for utterance in features.utterances] == ["good"]
    for cause, skipped in zip(lines.values(), features.skipped, strict=True):
        assert cause in skipped.reason
    assert not (tmp_path / "ran").exists()


def test_the_frame_rate_is_the_corpus_s_or_the_key_s_or_a_stated_default(tmp_path, caplog):
    scp = write_ark(tmp_path, {"a": matrix(100)})
    assert read(scp, ExternalFeatures(0.02)).durations == (2.0,)
    assert "hop_seconds" not in caplog.text
    assert read(scp).durations == (1.0,)
    assert "taken to be 0.01 s apart. If they are not, set features.hop_seconds" in caplog.text
    write_files(tmp_path, {"utt2dur": "a 3.0"})
    with pytest.raises(InputError, match=r"about 0\.03 s apart, and not 0\.01"):
        read(scp)
    write_files(tmp_path, {"frame_shift": "0.03\n"})
    assert read(scp).durations == (3.0,)
    with pytest.raises(InputError, match=r"features\.hop_seconds is 0\.02"):
        read(scp, ExternalFeatures(0.02))


def test_npy_files_take_transcripts_from_beside_them_or_from_a_text_file(tmp_path):
    write_npy(
        tmp_path, {"ann/1": matrix().astype("f2"), "bob/1": np.asfortranarray(matrix()), "bob/2": matrix()}
    )
    write_files(tmp_path, {"ann/1.txt": "one", "bob/1.lab": "two", "text": "bob/2 three"})
    features = read(tmp_path)
    assert summary(features) == [("ann/1", "ann", "one"), ("bob/1", "bob", "two"), ("bob/2", "bob", "three")]
    assert not features.skipped
    np.testing.assert_allclose(features.frames, np.tile(matrix(), (3, 1)), atol=0.01)
    write_audio(tmp_path / "ann/1.wav")
    assert not read_corpus(tmp_path).has_only_features
    assert read_corpus(tmp_path / "**/*.npy").has_only_features


def test_unusable_matrices_are_skipped_with_their_reasons(tmp_path):
    bad = {
        "NaN": np.where(np.eye(40, 6), np.nan, matrix()),
        "empty": matrix(0),
        "not (frames, 6)": matrix().T,
        "shape (40,)": matrix()[:, 0],
        "too few": matrix(2),
        "the same": np.zeros((40, 6)),
        "Give floats": matrix().astype(int),
        "pickled": np.array([[{}]], object),
    }
    write_npy(tmp_path, {str(n): values for n, values in enumerate([*bad.values(), matrix(), matrix()])})
    features = read(tmp_path)
    assert len(features.utterances) == 2
    for cause, skipped in zip(bad, features.skipped, strict=True):
        assert cause in skipped.reason


def test_a_corpus_stored_as_dims_by_frames_is_refused(tmp_path):
    with pytest.raises(InputError, match="transposing"):
        read(write_npy(tmp_path, {str(frames): matrix(frames).T for frames in (30, 40, 50)}))


def test_changed_matrices_are_not_served_from_the_cache(tmp_path):
    cache = Cache(tmp_path / "cache")
    for seed in range(2):
        folder = write_npy(tmp_path / "corpus", {"a": matrix(seed=seed)})
        np.testing.assert_array_equal(read(folder, cache=cache).frames, matrix(seed=seed))


def write_cuts(folder, storage, key, **cut):
    """A cut from 4 s of features that begin at 1 s, with two supervisions."""
    features = {"storage_type": storage, "storage_path": "feats", "storage_key": key}
    supervisions = [
        {"id": "a", "recording_id": "r", "start": 0.0, "duration": 8.0, "text": "one"},
        {"id": "b", "recording_id": "r", "start": 8.0, "duration": 2.0, "text": "two"},
    ]
    cut |= {"id": "c", "start": 4.0, "duration": 10.0, "supervisions": supervisions}
    cut["features"] = {**features, "frame_shift": 0.02, "start": 1.0}
    return write_files(folder, {"cuts.jsonl": json.dumps(cut)}) / "cuts.jsonl"


@pytest.mark.parametrize("storage", ["numpy_files", "lilcom_files", "lilcom_chunky"])
def test_a_lhotse_supervision_gets_its_own_rows(tmp_path, storage):
    whole, key = matrix(700), "a.npy"
    if storage == "numpy_files":
        write_npy(tmp_path, {"feats/a": whole})
    elif storage == "lilcom_files":
        write_files(tmp_path, {"feats/a.npy": pytest.importorskip("lilcom").compress(whole.copy())})
    else:
        chunks = [pytest.importorskip("lilcom").compress(part.copy()) for part in np.split(whole, [500])]
        write_files(tmp_path, {"feats": b"".join([b"abc", *chunks])})
        key = f"3,{len(chunks[0])},{len(chunks[1])}"
    features = read(write_cuts(tmp_path, storage, key))
    assert (summary(features), features.durations) == ([("a", "r", "one"), ("b", "r", "two")], (8.0, 2.0))
    np.testing.assert_allclose(features.frames, whole[150:650], atol=0.01)


def test_a_cut_with_audio_and_features_serves_either_kind_of_model(tmp_path):
    write_npy(tmp_path, {"feats/a": matrix(700)})
    write_audio(tmp_path / "r.wav", np.tile(voice(), 30))
    recording = {"id": "r", "sources": [{"type": "file", "channels": [0], "source": "r.wav"}]}
    cuts = write_cuts(tmp_path, "numpy_files", "a.npy", recording=recording)
    assert (read(cuts).frames.shape, read(cuts, FrontEnd()).frames.shape) == ((500, 6), (1000, 13))


def test_storage_that_cannot_be_read_names_the_cure(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="lhotse copy-feats"):
        read_corpus(write_cuts(tmp_path, "numpy_hdf5", "a"))
    monkeypatch.setitem(sys.modules, "lilcom", None)
    with pytest.raises(InputError, match="pip install lilcom"):
        read(write_cuts(write_files(tmp_path, {"feats/a": "x"}), "lilcom_files", "a"))


def test_a_model_refuses_what_it_was_not_trained_on(tmp_path):
    scp, audio = write_ark(tmp_path, {"a": matrix()}), write_audio(tmp_path / "a.wav")
    trained = RAW.resolved_for(read_corpus(scp))
    assert (trained.dims, trained.hop_seconds, trained.deltas) == (6, 0.01, True)
    with pytest.raises(InputError, match="was given audio"):
        read(audio, trained)
    with pytest.raises(InputError, match="was given audio"):
        extract_waveforms([voice()], 16000, trained)
    with pytest.raises(InputError, match="computes its own from audio"):
        read(scp, FrontEnd(16000))
    with pytest.raises(InputError, match=r"have 6 columns .* takes 7 columns"):
        read(scp, dataclasses.replace(trained, dims=7))
    write_files(tmp_path, {"frame_shift": "0.02"})
    with pytest.raises(InputError, match=r"every 0\.02 s, but the model takes .* every 0\.01 s"):
        read(scp, trained)


def test_an_extractor_is_measured_and_never_served_stale(tmp_path):
    audio, cache, gain = write_audio(tmp_path / "a.wav", subtype="FLOAT"), Cache(tmp_path / "cache"), [1]
    features = RAW.with_extractor(lambda waveform: gain[0] * energies(waveform))
    assert (features.dims, features.hop_seconds) == (4, 0.02)
    first, again = read(audio, features, cache), read(audio, features, cache)
    gain[0] = 2
    second = read(audio, features, cache)
    torch.testing.assert_close(second.frames, 2 * energies(torch.from_numpy(voice())))
    assert first.key == again.key != second.key
    assert len(extract_waveforms([voice(rate=8000)], 8000, features).frames) == 25


def test_an_extractor_that_pads_truncates_or_has_changed_is_noticed(caplog):
    with pytest.raises(InputError, match="without padding"):
        RAW.with_extractor(lambda waveform: torch.ones(1500, 4))
    truncating = RAW.with_extractor(lambda waveform: energies(waveform)[:500])
    [skipped] = extract_waveforms([np.tile(voice(), 30)], 16000, truncating).skipped
    assert "500 frames of 15.00 s" in skipped.reason
    truncating.with_extractor(energies)
    assert not caplog.text
    truncating.with_extractor(lambda waveform: energies(waveform) + 1)
    assert "does not give the features that the model was trained on" in caplog.text
