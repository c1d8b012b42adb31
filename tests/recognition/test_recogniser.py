"""A recogniser given recordings: files, tensors, arrays, lists of them and whole corpora."""

import dataclasses
import json

import numpy as np
import pytest
import soundfile
import torch
from torch.utils.data import DataLoader

from tests.training.pretend_gpu import GPU, pretend_gpu
from tiedstate import InputError, Recogniser
from tiedstate.base import ranks
from tiedstate.base.threads import use_threads

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _one_thread():
    """The pretend GPU is seen by one thread only."""
    with use_threads(1):
        yield


@pytest.fixture(scope="module")
def plain(run):
    return Recogniser.load(str(run))


@pytest.fixture(scope="module")
def adaptive(plain):
    return dataclasses.replace(plain, model=dataclasses.replace(plain.model, unadapted=plain.model.mixtures))


@pytest.fixture(params=["plain", "adaptive"])
def recogniser(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def files(synthetic):
    return sorted(synthetic.test.rglob("*.wav"))[:3]


def text_of(file):
    return file.with_suffix(".txt").read_text(encoding="utf-8")


FORMS = {
    "float64": lambda pcm: pcm / 2**15,
    "int16": lambda pcm: pcm,
    "big-endian": lambda pcm: pcm.astype(">i2"),
    "int32": lambda pcm: pcm.astype(np.int32) << 16,
    "tensor": lambda pcm: torch.tensor(pcm / 2**15).float().requires_grad_(),
    "torchaudio's mono": lambda pcm: torch.from_numpy(pcm)[None],
    "soundfile's stereo": lambda pcm: np.stack([pcm / 2**14, 0 * pcm], axis=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_samples_give_the_frames_of_their_file(plain, files, form):
    pcm, rate = soundfile.read(files[0], dtype="int16")
    assert plain.features(FORMS[form](pcm), rate).equal(plain.features(files[0]))


def test_unsigned_samples_at_another_rate_give_the_frames_of_their_file(plain, files, tmp_path):
    pcm = (soundfile.read(files[0], dtype="int16")[0] >> 8) << 8
    soundfile.write(tmp_path / "a.wav", pcm, 22050, "PCM_U8")
    assert plain.features(((pcm >> 8) + 128).astype(np.uint8), 22050).equal(
        plain.features(tmp_path / "a.wav")
    )


NOISE = np.random.default_rng(0).integers(-999, 999, 8000, np.int16)


@pytest.mark.parametrize(
    ("audio", "rate", "message"),
    [
        (NOISE, None, "sample_rate=16000"),
        (NOISE, 16, "16 Hz cannot be right"),
        (NOISE.reshape(2, -1), 16000, "channels or a batch"),
        (NOISE.reshape(-1, 40), 16000, "channels or a batch"),
        (NOISE.astype(np.int64), 16000, "full scale"),
        (NOISE.astype(np.int32), 16000, "full scale"),
        (NOISE * np.nan, 16000, "not finite"),
        (NOISE[:0], 16000, "too short"),
        (NOISE.tolist(), 16000, "not int"),
        ([NOISE, 0 * NOISE], 16000, "waveform 1: .*all silence"),
        ([NOISE, NOISE], [16000], "2 recordings and 1 sample rates"),
        ([NOISE, "missing.wav"], 16000, "missing.wav: there is no such"),
        ("missing.wav", None, "missing.wav: there is no such"),
    ],
)
def test_audio_that_could_be_misread_is_refused(plain, audio, rate, message):
    with pytest.raises(InputError, match=message):
        plain.transcribe(audio, rate)


def test_a_list_gives_what_its_recordings_give_one_by_one(recogniser, files):
    samples, rate = soundfile.read(files[1])
    mixed, texts = [str(files[0]), samples, files[2]], list(map(text_of, files))
    assert recogniser.transcribe(mixed, rate) == [recogniser.transcribe(file) for file in files]
    torch.testing.assert_close(recogniser.features(mixed, rate), list(map(recogniser.features, files)))
    for found, file in zip(recogniser.align(mixed, texts, rate), files, strict=True):
        alone = recogniser.align(file, text_of(file))
        assert found == alone
        assert found.states.equal(alone.states)
    assert recogniser.transcribe([]) == recogniser.features([]) == recogniser.align([], []) == []


def test_only_the_recordings_of_one_speaker_share_a_cepstral_mean(plain, files):
    frames = plain.features(files, speakers=["a", "b", "a"])
    assert frames[1].equal(plain.features(files[1]))
    assert not frames[0].allclose(plain.features(files[0]), atol=0.01)
    assert frames[0].equal(plain.features(files[::2], speakers="same")[0])


def test_the_modules_scores_of_the_features_give_the_transcript(recogniser, files):
    found = recogniser.decode_scores(recogniser.module()(recogniser.features(files[0])))
    assert found.text == recogniser.transcribe(files[0])


def test_a_speaker_adaptive_models_features_fit_it_better(plain, adaptive, files):
    before, after = (source.features(files[0]) for source in (plain, adaptive))
    fits = [
        plain.log_likelihood(plain.module()(frames), None, text_of(files[0])) for frames in (before, after)
    ]
    matrix = torch.linalg.lstsq(
        *((frames - frames.mean(dim=0)).double() for frames in (before, after))
    ).solution
    log_jacobian = len(before) * matrix.slogdet().logabsdet
    assert fits[1] + log_jacobian > fits[0] + 10


def test_the_aligned_states_are_the_best_path_and_the_other_fields_stay_plain(plain, files):
    alignment, text = plain.align(files[0], text_of(files[0])), text_of(files[0])
    assert alignment.states.dtype == torch.int64
    assert alignment.states.equal(plain.align_scores(plain.module()(plain.features(files[0])), None, text))
    assert json.loads(json.dumps(dataclasses.asdict(alignment))).keys() >= {"words", "score", "worst_time"}
    assert dataclasses.replace(alignment, score=0).states is alignment.states


def test_a_trained_module_becomes_a_run(plain, files, tmp_path):
    module, frames = plain.module(), plain.features(files[0])
    before, optimiser = module(frames).detach(), torch.optim.Adam(module.parameters(), 0.01)
    (-plain.log_likelihood(module(frames), None, text_of(files[0]))).backward()
    optimiser.step()
    plain.with_module(module).save(str(tmp_path / "new"))
    after = Recogniser.load(tmp_path / "new").module()(frames)
    torch.testing.assert_close(after, module(frames), atol=1e-3, rtol=1e-5)
    assert plain.log_likelihood(after, None, text_of(files[0])) > plain.log_likelihood(
        before, None, text_of(files[0])
    )
    assert plain.module()(frames).equal(before)


def test_a_gpu_holds_the_frames_and_changes_no_result(run, adaptive, files):
    expected = adaptive.decode(files[0]), adaptive.features(files[0])
    states = adaptive.align(files[0], text_of(files[0])).states
    with pretend_gpu():
        on_gpu = dataclasses.replace(Recogniser.load(run, "cuda"), model=adaptive.model)
        assert on_gpu.decode(files[0]) == expected[0]
        frames = on_gpu.features(files[0])
        assert frames.device == GPU
        assert frames.cpu().equal(expected[1])
        assert on_gpu.align(files[0], text_of(files[0])).states.equal(states)
        with pytest.raises(InputError, match="last card of this machine is cuda:0"):
            Recogniser.load(run, "cuda:1")


def test_a_missing_gpu_is_an_error_unless_the_device_is_auto(run, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert Recogniser.load(run, "auto").device.type == "cpu"
    for device, message in (("cuda", "cannot be used"), ("gpu", "not known"), ("mps", "not known")):
        with pytest.raises(InputError, match=message):
            Recogniser.load(run, device)


def test_a_rank_of_the_callers_process_group_works_alone(adaptive, files, monkeypatch):
    expected = adaptive.transcribe(files[:2])
    monkeypatch.setattr(ranks, "_joined", lambda: True)  # any collective call would now raise
    assert adaptive.transcribe(files[:2]) == expected
    assert adaptive.align(files[0], text_of(files[0])).words


def test_reprs_are_a_few_lines(plain, files):
    parts = (
        plain,
        plain.model.tying,
        plain.model.mixtures,
        plain.module(),
        plain.align(files[0], text_of(files[0])),
    )
    assert max(len(repr(part)) for part in parts) < 400


@pytest.fixture(scope="module")
def corpus(files, tmp_path_factory):
    """Three recordings by one speaker, of which the second has a transcript that cannot fit."""
    path = tmp_path_factory.mktemp("corpus") / "corpus.jsonl"
    rows = [
        {"audio_filepath": str(file), "speaker": "same", "text": f"{text_of(file)} " * repeats}
        for file, repeats in zip(files, (1, 50, 1), strict=True)
    ]
    path.write_text("\n".join(map(json.dumps, rows)), encoding="utf-8")
    return str(path)


def test_a_dataset_has_the_frames_and_states_of_what_aligns(plain, corpus, files, caplog):
    dataset = plain.dataset(corpus)
    assert len(dataset) == 2
    assert "1 utterances are left out" in caplog.text
    assert "too short for its transcript" in dataset.skipped[0].reason
    for example, frames in zip(dataset, plain.features(files, speakers="same")[::2], strict=True):
        assert example.frames.equal(frames)
        assert example.states.equal(plain.align_scores(plain.module()(frames), None, example.text))


def test_a_dataset_without_alignment_never_reads_the_transcripts(adaptive, corpus, files):
    dataset = adaptive.dataset(corpus, align=False)
    torch.testing.assert_close(
        [example.frames for example in dataset], adaptive.features(files, speakers="same")
    )
    assert (dataset[1].states == -100).all()


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_data_loaders_workers_give_padded_batches(plain, corpus, start):
    dataset = plain.dataset(corpus)
    (batch,) = DataLoader(
        dataset, 2, collate_fn=dataset.collate, num_workers=1, multiprocessing_context=start
    )
    for example, frames, states, length in zip(dataset, *batch[:3], strict=True):
        assert frames[:length].equal(example.frames)
        assert states.tolist() == example.states.tolist() + [-100] * (len(states) - length)
    assert batch.texts == [example.text for example in dataset]
