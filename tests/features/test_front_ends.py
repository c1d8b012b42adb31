"""Filter banks, LFCCs, and the extractors that a config names."""

import json

import kaldi_native_fbank as knf
import numpy as np
import pytest
import scipy.fft
import soundfile
import torch
import torchaudio

from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.corpus import read_corpus, write_dataset
from tiedstate.features import ExternalFeatures, FrontEnd, pretrained
from tiedstate.features.extract import extract, extract_waveforms
from tiedstate.features.extractors import NamedExtractor, stored_extractor
from tiedstate.features.mfcc import Mfcc

WAVEFORM = torch.randn(8000, generator=torch.Generator().manual_seed(0)) / 20


def computed(**settings):
    return Mfcc(FrontEnd(16_000, dither=0.0, **settings))([WAVEFORM.numpy()])[0].numpy()


def test_filter_banks_are_kaldis():
    options = knf.FbankOptions()
    options.frame_opts.dither, options.frame_opts.snip_edges, options.use_energy = 0, False, True
    kaldi = knf.OnlineFbank(options)
    kaldi.accept_waveform(16_000, (32768 * WAVEFORM).tolist())
    kaldi.input_finished()
    expected = [kaldi.get_frame(frame) for frame in range(kaldi.num_frames_ready)]
    np.testing.assert_allclose(computed(kind="fbank"), expected, atol=2e-3)


def test_lfccs_use_torchaudios_linear_filters():
    frames = (32768 * WAVEFORM).double()[40:].unfold(0, 400, 160)
    window = torch.hann_window(400, periodic=False)
    power = torch.fft.rfft((frames - frames.mean(dim=1, keepdim=True)) * window, 512).abs() ** 2
    energies = power @ torchaudio.functional.linear_fbanks(257, 20, 8000, 23, 16_000).double()
    expected = scipy.fft.dct(energies.log().numpy(), norm="ortho")[:, :13]
    found = computed(kind="lfcc", window="hann", pre_emphasis=0.0, lifter=0.0)
    np.testing.assert_allclose(found[1 : 1 + len(expected)], expected, atol=2e-3)


def windows(waveform, width=4):
    return waveform.unfold(0, width, 160)


def making(width):
    return lambda waveform: windows(waveform, width)


class Batched(torch.nn.Module):
    def forward(self, waveforms):
        [_, _] = waveforms.shape
        return windows(waveforms[0], 5).T[None], None


@pytest.mark.parametrize(
    "config",
    [
        {"_target_": f"{__name__}.windows", "width": 5},
        {"_target_": f"{__name__}.making", "width": 5, "normalise_variance": False},
        {"_target_": f"{__name__}.Batched"},
        {"_target_": "torch.nn.Sequential", "_args_": [{"_target_": f"{__name__}.Batched"}]},
    ],
)
def test_every_layout_of_a_target_gives_frames_by_dims(config):
    assert NamedExtractor.from_config(config)(WAVEFORM).equal(windows(WAVEFORM, 5))


def test_a_transform_of_torchaudios_brings_its_rate_and_is_cached_by_its_settings(tmp_path):
    soundfile.write(tmp_path / "a.wav", WAVEFORM.numpy(), 16_000)
    cache = Cache(tmp_path / "cache")
    for cepstra in (9, 9, 7):
        config = {"_target_": "torchaudio.transforms.LFCC", "n_lfcc": cepstra, "sample_rate": 8000}
        features = ExternalFeatures().with_extractor(NamedExtractor.from_config(config))
        assert (features.sample_rate, features.frame_seconds) == (8000, 0.025)
        assert extract(read_corpus(tmp_path / "a.wav"), features, cache).frames.shape == (21, cepstra)
    assert sum(entry.path.parent.name == "features" for entry in cache.entries()) == 2


def test_a_stored_config_cannot_bring_in_other_code():
    name = {"_target_": "os.getcwd"}
    ours = {"_target_": "tiedstate.features.pretrained.Pretrained", "name": name, "layer": 1}
    for config, message in ((name, "never imports code"), (ours, "damaged")):
        with pytest.raises(InputError, match=message):
            stored_extractor(json.dumps(config))


@pytest.fixture(scope="module")
def small_network(tmp_path_factory):
    transformers, folder = pytest.importorskip("transformers"), tmp_path_factory.mktemp("network")
    sizes = {"hidden_size": 16, "num_hidden_layers": 4, "num_attention_heads": 2, "intermediate_size": 8}
    config = transformers.Wav2Vec2Config(conv_dim=[8] * 7, do_stable_layer_norm=True, **sizes)
    network = transformers.Wav2Vec2Model(config).eval()
    network.save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(folder)
    return network, str(folder)


@pytest.mark.slow
def test_a_pretrained_model_gives_its_layers_states_and_opens_by_itself(small_network, monkeypatch):
    network, folder = small_network
    config = {"_target_": "tiedstate.features.pretrained.Pretrained", "name": folder, "layer": 2}
    features = ExternalFeatures(normalise=None).with_extractor(NamedExtractor.from_config(config))
    padded = torch.nn.functional.pad(WAVEFORM, (40, 40))[None]
    expected = network(padded, output_hidden_states=True).hidden_states[2][0].detach()
    found = extract_waveforms([WAVEFORM], 16_000, features.without_extractor()).frames
    torch.testing.assert_close(found, expected)
    assert (features.frame_seconds, len(found)) == (0.02, 25)
    monkeypatch.setattr(pretrained, "_CHUNK_FRAMES", 7)  # whose context still covers the whole waveform
    torch.testing.assert_close(pretrained.Pretrained(folder, 2)(WAVEFORM), expected)
    with pytest.raises(InputError, match="from 1 to 4"):
        pretrained.Pretrained(folder, 5)


@pytest.mark.slow
def test_a_pipeline_of_torchaudios_serves_as_the_pretrained_model(monkeypatch):
    bundle = torchaudio.pipelines.WAV2VEC2_BASE
    small = bundle._params | {
        "encoder_num_layers": 3,
        "encoder_embed_dim": 48,
        "encoder_ff_interm_features": 8,
    }
    network = torchaudio.models.wav2vec2_model(**small).eval()
    expected = network.extract_features(torch.nn.functional.pad(WAVEFORM, (40, 40))[None])[0][0][0]
    monkeypatch.setattr(type(bundle), "get_model", lambda _: network)
    torch.testing.assert_close(pretrained.Pretrained("WAV2VEC2_BASE", 1)(WAVEFORM), expected)


def test_a_dataset_gives_the_features_of_its_waveforms(tmp_path):
    mapping = {"waveform": WAVEFORM.flip(0), "sample_rate": 8000, "text": "b", "speaker": torch.tensor(7)}
    corpus = read_corpus(
        write_dataset([(WAVEFORM[None], 16_000, 'say "é"', "x", 0), mapping], Cache(tmp_path))
    )
    assert [(one.text, one.speaker) for one in corpus.utterances] == [('say "é"', "x"), ("b", "7")]
    expected = extract_waveforms([WAVEFORM, WAVEFORM.flip(0)], [16_000, 8000], FrontEnd(8000))
    assert extract(corpus, FrontEnd(8000), None).frames.equal(expected.frames)
    with pytest.raises(InputError, match="Item 0 of the dataset"):
        write_dataset([(WAVEFORM, "hello", 16_000, "x")], Cache(tmp_path))


def test_torchaudios_librispeech_is_read_where_it_lies(tmp_path):
    chapter = tmp_path / "LibriSpeech" / "dev-clean" / "1" / "2"
    chapter.mkdir(parents=True)
    soundfile.write(chapter / "1-2-0000.flac", WAVEFORM.numpy(), 16_000)
    (chapter / "1-2.trans.txt").write_text("1-2-0000 HELLO\n")
    dataset = torchaudio.datasets.LIBRISPEECH(tmp_path, "dev-clean")
    [utterance] = read_corpus(write_dataset(dataset, Cache(tmp_path / "cache"))).utterances
    assert (utterance.audio, utterance.text, utterance.speaker) == (chapter / "1-2-0000.flac", "HELLO", "1")
