import dataclasses
import shutil
import struct
import zipfile
from pathlib import Path

import kaldi_native_fbank as knf
import numpy as np
import pocketsphinx
import pytest
import soundfile
import torch

import tiedstate as package
from tests.cli.commands import metrics_of, refusal, tiedstate
from tests.interop.foreign import gaussians, write_htk, write_kaldi
from tests.interop.models import lexicon_of, log_density, random_model, random_tying, state_scores
from tiedstate import ops
from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.interop.importing import imported, located
from tiedstate.interop.readers import files as reader_files
from tiedstate.interop.readers.assembly import ImportOptions
from tiedstate.interop.readers.files import ModelFiles
from tiedstate.interop.readers.htk import read_htk
from tiedstate.interop.readers.kaldi import read_kaldi
from tiedstate.interop.readers.mfa import read_mfa
from tiedstate.interop.readers.sphinx import read_sphinx
from tiedstate.interop.readers.sphinx_features import sphinx_features
from tiedstate.interop.sphinx.folder import write_sphinx_model
from tiedstate.lexicon.files import read_lexicon
from tiedstate.lm.arpa import read_arpa
from tiedstate.model.acoustic import by_stream
from tiedstate.model.storage import is_sound

EN_US = located(Path("en-us"))
FRAMES = torch.randn(5, 39, generator=torch.Generator().manual_seed(0))
SAMPLES = (3000 * np.random.default_rng(0).normal(size=9000) * np.sin(np.arange(9000) / 700) ** 3).astype(
    np.int16
)


def model_of(read, path, **options):
    return read(ModelFiles(path), ImportOptions(**options)).model


def cepstra_of(front_end, samples=SAMPLES):
    return dataclasses.replace(front_end, dither=0.0).mfcc()([samples.astype(np.float32) / 32768])[0]


def test_kaldis_tree_transitions_and_mixtures_are_read(tmp_path):
    model = model_of(read_kaldi, write_kaldi(tmp_path))
    assert model.phones == ("SIL", "SPN", "a", "b")
    contexts = {(0, 2): 2, (3, 0): 2, (2, 2): 3, (2, 3): 4, (2, 0): 4}
    assert {sides: int(model.tying.state_of(2, 0, *sides)) for sides in contexts} == contexts
    rows = model.transitions.rows[model.transitions.rows_of(torch.tensor([1, 4, 4]), torch.tensor([1, 3, 4]))]
    np.testing.assert_allclose(rows, [[0.1, 0.7, 0.2], [0.8, 0, 0.2], [0.9, 0, 0.1]], atol=1e-6)
    means, variances = (own.reshape(6, 2, -1) for own in gaussians(12))
    expected = [log_density(FRAMES, [0.25, 0.75], *pair) for pair in zip(means, variances, strict=True)]
    np.testing.assert_allclose(ops.score_states(FRAMES, model.mixtures).T, expected, rtol=1e-5)


def test_kaldis_features_are_those_of_its_own_code_with_its_defaults(tmp_path):
    conf = "--high-freq=-400\n--num_mel_bins=30\n--remove-dc-offset=false\n--window-type=hanning\n"
    options = knf.MfccOptions()
    options.mel_opts.high_freq, options.mel_opts.num_bins, frames = -400, 30, options.frame_opts
    frames.dither, frames.remove_dc_offset, frames.window_type = 0, False, "hanning"
    theirs = knf.OnlineMfcc(options)
    theirs.accept_waveform(16000, SAMPLES.tolist())
    theirs.input_finished()
    expected = [theirs.get_frame(frame) for frame in range(theirs.num_frames_ready)]
    ours = cepstra_of(model_of(read_kaldi, write_kaldi(tmp_path, conf=conf)).front_end)
    np.testing.assert_allclose(ours, expected, atol=5e-3)


@pytest.mark.parametrize(
    ("file", "old", "new", "name"),
    [
        ("exp/tri/tree", "3 1 ToPdf", "5 2 ToPdf", "a context of 5 phones"),
        ("exp/tri/final.mdl", "<DIMENSION>", "<Nnet3>", "a neural network"),
        ("exp/tri/final.mdl", "<DiagGMM>", "<FullGMM>", "full covariances"),
        ("exp/tri/final.mdl", "<Triples>", "<Tuples>", "a chain network"),
        ("conf/mfcc.conf", "--use-energy=false", "--htk-compat=true", "--htk-compat=true"),
        ("conf/mfcc.conf", "--use-energy=false", "--num-ceps=14", "39 columns, and its settings give 42"),
        ("conf/plp.conf", "", "", "PLP"),
    ],
)
def test_what_cannot_be_reproduced_of_kaldi_is_refused_by_name(tmp_path, file, old, new, name):
    folder, path = write_kaldi(tmp_path), tmp_path / file
    path.write_text(path.read_text().replace(old, new) if old else "")
    with pytest.raises(InputError, match=name):
        model_of(read_kaldi, folder)


def test_pitch_is_refused_unless_the_features_are_stored(tmp_path):
    folder = write_kaldi(tmp_path, dims=48)
    with pytest.raises(InputError, match="pitch"):
        model_of(read_kaldi, folder)
    assert model_of(read_kaldi, folder, stored_features=True).front_end.dims == 48


def test_htks_list_comes_before_its_trees_and_its_short_pause_joins_silence(tmp_path, caplog):
    folder = write_htk(tmp_path / "htk")
    model = model_of(read_htk, folder)
    contexts = {(0, 3): 2, (0, 2): 2, (3, 2): 3, (2, 3): 4, (2, 0): 3}
    assert {sides: int(model.tying.state_of(2, 0, *sides)) for sides in contexts} == contexts
    assert model.tying.state_of(0, torch.arange(3)).tolist() == [0, 1, 1]
    assert model.transitions.entries[0].tolist() == [0.5, 0.5, 0, 0]
    expected = [
        log_density(FRAMES, [1], mean[None], own[None]) for mean, own in zip(*gaussians(6), strict=True)
    ]
    np.testing.assert_allclose(ops.score_states(FRAMES, model.mixtures).T, expected, rtol=1e-5)
    assert not caplog.messages
    (folder / "trees").unlink()
    model_of(read_htk, folder)
    assert "its list lacks" in caplog.text


def test_htks_features_follow_its_book(tmp_path):
    model = model_of(read_htk, write_htk(tmp_path / "htk", "MFCC_0_D", (24, 2)))
    frame = SAMPLES[3200:3609].astype(float)
    frame = np.append(0.03 * frame[0], frame[1:] - 0.97 * frame[:-1]) * np.hamming(409)
    mels, orders = np.log1p(np.arange(257) * 16000 / 512 / 700), np.arange(13)
    filters = [np.interp(mels, (place + np.arange(3)) * mels[-1] / 21, [0, 1, 0]) for place in range(20)]
    logs = np.log(filters @ abs(np.fft.rfft(frame, 512)) ** 2)
    cepstra = 0.1**0.5 * np.cos(np.pi * orders[:, None] * (np.arange(20) + 0.5) / 20) @ logs
    cepstra *= 1 + 11 * np.sin(np.pi * orders / 22)
    ours = model.projection @ cepstra_of(model.front_end)[18:23].flatten()
    np.testing.assert_allclose(ours[[24, *range(12)]], cepstra, atol=2e-3)  # c0 goes to the last stream


@pytest.mark.parametrize(
    ("kind", "old", "new", "name"),
    [
        ("PLP_0_D_A", "", "", "PLP features"),
        ("MFCC_E_D_A", "", "", "ENORMALISE"),
        ("MFCC_0_D_A", "<DIAGC>", "<FULLC>", "full covariances"),
        ("MFCC_0_D_A", '"s3"\n', '"s3" <SWEIGHTS> 1 0.5\n', "stream weights"),
    ],
)
def test_what_cannot_be_reproduced_of_htk_is_refused_by_name(tmp_path, kind, old, new, name):
    path = write_htk(tmp_path / "htk", kind) / "hmmdefs"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=name):
        model_of(read_htk, path)


@pytest.mark.parametrize("line", ["NUMCHANS 26", "NUMCHANS =", '#include "more"', "NUMCHANS = 2 6"])
def test_a_line_that_is_no_setting_is_named_and_never_passed_over(tmp_path, line):
    htk, kaldi = write_htk(tmp_path / "htk"), write_kaldi(tmp_path)
    for read, folder, path in (
        (read_htk, htk, htk / "config"),
        (read_kaldi, kaldi, tmp_path / "conf/mfcc.conf"),
    ):
        path.write_bytes(f"# mine\r\n{line}\r\n{path.read_text()}".encode())
        with pytest.raises(InputError, match=f"{path.name}.* 2: .*is no setting"):
            model_of(read, folder)


def test_htks_settings_may_have_any_spaces(tmp_path):
    path = write_htk(tmp_path / "htk") / "config"
    path.write_text(path.read_text() + "\nHPARM:\tnumchans\u00a0= 31  # mine\n", encoding="utf-8")
    assert model_of(read_htk, path.parent).front_end.mel_bins == 31


def test_an_htk_model_decodes_htks_feature_files(tmp_path):
    folder, (means, _) = write_htk(tmp_path / "htk", "USER"), gaussians(6)
    (folder / "dict").write_text("AB a b sp\nBA b a sp\n")
    frames = np.repeat(means[[0, 1, 2, 5, 0, 1]], 4, axis=0).astype(">f4")
    (tmp_path / "one.mfc").write_bytes(struct.pack(">iihh", len(frames), 100_000, 156, 9) + frames.tobytes())
    assert package.load(folder).transcribe(tmp_path / "one.mfc") == "AB"


@pytest.mark.parametrize(
    "parameters",
    [
        (EN_US / "feat.params").read_text(),
        "-nfilt 40 -remove_dc yes -round_filters no",
        "-transform htk -lifter 15 -unit_area no -nfilt 31 -wlen 0.02",
    ],
    ids=["en-us", "legacy", "htk"],
)
def test_sphinxs_cepstra_are_those_of_pocketsphinx(tmp_path, parameters):
    (tmp_path / "feat.params").write_text(
        f"{parameters} -svspec 0-12/13-25/26-38\n" if "svspec" not in parameters else parameters
    )
    decoder = pocketsphinx.Decoder(
        lm=None, dict=None, featparams=str(tmp_path / "feat.params"), mfclogdir=str(tmp_path)
    )
    decoder.add_word("a", "AH")
    decoder.set_align_text("a")
    decoder.start_utt()
    decoder.process_raw(SAMPLES.tobytes(), full_utt=True)
    decoder.end_utt()
    expected = np.fromfile(next(tmp_path.glob("*.mfc")), ">f4")[1:].reshape(-1, 13)
    front_end, projection = sphinx_features(parameters, None)
    ours = cepstra_of(front_end) @ projection[:13, 39:52]
    np.testing.assert_allclose(ours, expected[: len(ours)], atol=0.02)


def test_the_senones_of_en_us_score_as_in_pocketsphinx_to_its_quantisation(tmp_path, synthetic):
    path = min(synthetic.test.rglob("*.wav"))
    samples = soundfile.read(path, dtype="int16", frames=20_000)[0]
    decoder = pocketsphinx.Decoder(lm=None, dict=None, compallsen=True, senlogdir=str(tmp_path), pl_window=0)
    decoder.add_word("a", "AH")
    decoder.set_align_text("a")
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=True)
    decoder.end_utt()
    body = next(tmp_path.glob("*.sen")).read_bytes().partition(b"endhdr\n")[2]
    theirs = -1024 * np.log(1.0001) * np.frombuffer(body[4:], np.int16).reshape(-1, 5127)[:, 1:]

    model = model_of(read_sphinx, EN_US)
    cepstra = cepstra_of(model.front_end, np.append(samples, np.zeros(160, np.int16)))
    frames = model.projector()(cepstra - cepstra.mean(dim=0), np.array([0, len(cepstra)]), np.zeros(1))[
        10:110:5
    ]
    ours = 0
    for own, stream in zip(by_stream(frames, model.streams), model.streams, strict=True):
        logs = (
            torch.distributions.Normal(stream.means, stream.variances.sqrt())
            .log_prob(own[:, None])
            .sum(dim=2)
        )
        best, places = logs.view(len(own), -1, 128).topk(4)
        weights = stream.row_weights.view(-1, 128).log().expand(len(own), -1, -1)
        ours += (
            best[:, stream.state_codebooks] + weights.gather(2, places[:, stream.state_codebooks])
        ).logsumexp(2)
    theirs, ours = theirs[10:110:5], (ours - ours.amax(dim=1, keepdim=True)).numpy()
    errors = (ours - theirs)[theirs > -6]  # it clips a stream's score at about ten below the best
    assert len(errors) > 500
    assert abs(errors).mean() < 0.15  # each of three streams has steps of 0.1


def test_sphinxs_binary_language_model_gives_pocketsphinxs_probabilities():
    path = EN_US.parent / "en-us-phone.lm.bin"
    ours, theirs = read_arpa(path), pocketsphinx.NGramModel.readfile(str(path))
    for sentence in np.random.default_rng(0).choice(ours.words[4:], (30, 4)).tolist():
        words = ["<s>", *sentence, "</s>"]
        expected = sum(theirs.prob(words[max(end - 3, 0) : end][::-1]) for end in range(2, len(words) + 1))
        assert ours.log_probability(sentence) == pytest.approx(expected * np.log(1.0001), abs=0.01)


@pytest.mark.parametrize("codebooks", [None, 4, 1])
def test_a_sphinx_folder_of_any_sharing_gives_its_scores_and_its_tying(tmp_path, codebooks):
    model = random_model(random_tying(), codebooks)
    write_sphinx_model(model, lexicon_of(AB="A b-2"), tmp_path)
    again = model_of(read_sphinx, tmp_path, stored_features=True)
    scales = model.mixtures.variances.log().mean(dim=0).mul(-0.5).exp()
    ours, theirs = state_scores(model.mixtures, FRAMES), state_scores(again.mixtures, FRAMES * scales)
    speech = np.ix_([2, 3, 4], range(3), [0, 2, 3, 4], [0, 2, 3, 4])
    expected = ours[:, model.tying.table[speech]] - float(scales.log().sum())
    np.testing.assert_allclose(theirs[:, again.tying.table[speech]], expected, atol=0.01)


@pytest.mark.parametrize("kind", ["sphinx", "htk"])
def test_our_export_comes_back_with_the_same_hypotheses(kind, run, synthetic, tmp_path):
    tiedstate("export", f"model={run}", f"format={kind}", f"out={tmp_path / kind}")
    back = imported(tmp_path / kind, None, "word_loop", ImportOptions(), Cache())
    own, audio = package.load(run), sorted(synthetic.test.rglob("*.wav"))
    assert [one.words for one in dataclasses.replace(back, lm=own.lm).decode(audio)] == [
        one.words for one in own.decode(audio)
    ]


def test_an_imported_model_decodes_aligns_adapts_and_starts_a_training(synthetic, tmp_path):
    run, data = tmp_path / "run", (f"data.lexicon={synthetic.lexicon}", "data.lm=word_loop")
    tiedstate("import", "model=en-us", *data, f"out={run}")
    tiedstate("adapt", f"model={run}", f"data.train={synthetic.test}", f"out={tmp_path / 'adapted'}")
    for name in ("run", "adapted"):
        tiedstate(
            "decode", f"model={tmp_path / name}", f"data.test={synthetic.test}", f"out={tmp_path / name}-test"
        )
    assert metrics_of(tmp_path / "adapted-test")["wer"] < metrics_of(tmp_path / "run-test")["wer"] / 2
    stages = ("recipe.stages=[one_stream,triphones,mixtures]", "data.dev=null", "gaussians=300")
    tiedstate("train", f"init={run}", f"data.train={synthetic.test}", *stages, f"out={tmp_path / 'new'}")
    audio = min(synthetic.test.rglob("*.wav"))
    first, second = (
        np.array(
            [
                word.start
                for word in package.load(own).align(audio, audio.with_suffix(".txt").read_text()).words
            ]
        )
        for own in (run, tmp_path / "new")
    )
    assert np.median(abs(first - second)) < 0.05
    np.testing.assert_allclose(first * 100, (first * 100).round())  # whole frames, as Sphinx would give


def test_mfas_zip_aligns_with_its_dictionary(foreign_models, synthetic, tmp_path):
    zipped, entries = foreign_models / "mfa" / "mono_model.zip", read_lexicon(synthetic.lexicon).entries
    lines = (
        f"{word}\t0.9\t0.2\t1.0\t1.0\t{' '.join(own[0].phones).lower()}\n" for word, own in entries.items()
    )
    (tmp_path / "words.dict").write_text("".join(lines))
    data = (f"data.test={synthetic.test}", f"data.lexicon={tmp_path / 'words.dict'}")
    tiedstate("align", f"model={zipped}", *data, f"out={tmp_path / 'out'}")
    assert metrics_of(tmp_path / "out")["utterances_skipped"] == 0
    assert "phones that the model lacks" in refusal(
        "align", f"model={zipped}", data[0], f"out={tmp_path / 'other'}"
    )


@pytest.mark.parametrize("name", ["../tree", "/tmp/tree", "C:\\tree", "a\\..\\..\\tree"])
def test_a_zip_with_a_path_that_leads_outside_is_refused(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr(name, "")
    with pytest.raises(InputError, match="leads outside"):
        ModelFiles(tmp_path / "model.zip")


def test_an_enormous_file_is_refused_before_it_is_read(tmp_path):
    folder = write_kaldi(tmp_path)
    with (folder / "tree").open("r+b") as file:
        file.truncate(reader_files.MAX_BYTES + 1)
    with pytest.raises(InputError, match="tree: is over 256 MB"):
        model_of(read_kaldi, folder)


def damaged(content, rng):
    place, kind = rng.integers(min(len(content), rng.choice([300, 3000, 10**9]))), rng.integers(4)
    junk = [b"", rng.bytes(1), b"\xff\xff\xff\x7f", b" 999999999999 "][kind]
    return content[:place] + junk + content[place + len(junk) :] * bool(kind)


def fuzz(read, folder, names, times):
    """A damaged file is refused, or else gives a model that is safe to run."""
    rng, refused = np.random.default_rng(0), 0
    for path in [folder / name for name in names] * times:
        content = path.read_bytes()
        path.write_bytes(damaged(content, rng))
        try:
            assert is_sound(model_of(read, folder))
        except InputError:
            refused += 1
        path.write_bytes(content)
    assert refused > times * len(names) / 3


def test_damaged_text_models_are_refused(tmp_path):
    fuzz(read_kaldi, write_kaldi(tmp_path), ["final.mdl", "tree", "phones.txt", "../../conf/mfcc.conf"], 40)
    fuzz(read_htk, write_htk(tmp_path / "htk"), ["hmmdefs", "tiedlist", "trees", "config"], 40)


def test_damaged_sphinx_models_are_refused(tmp_path):
    write_sphinx_model(random_model(random_tying(), 4), lexicon_of(AB="A b-2"), tmp_path)
    fuzz(read_sphinx, tmp_path, [path.name for path in sorted(tmp_path.iterdir())], 20)


def test_damaged_binary_models_are_refused(foreign_models, tmp_path):
    zipped = shutil.copy(foreign_models / "mfa" / "acoustic_g2p_output_model.zip", tmp_path / "model.zip")
    shutil.unpack_archive(zipped, tmp_path)
    fuzz(read_mfa, tmp_path / "acoustic_g2p_output_model", ["final.mdl", "tree", "lda.mat", "meta.json"], 12)
