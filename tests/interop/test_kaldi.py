import random
from pathlib import Path

import pytest
import torch

from tiedstate.corpus.utterance import Utterance
from tiedstate.features.store import Features
from tiedstate.interop.kaldi import utterance_keys, write_kaldi_features


def utterances(*pairs, text="yes"):
    return tuple(Utterance(id, Path("a.wav"), speaker, text) for id, speaker in pairs)


def lists(folder, spoken):
    count = len(spoken)
    features = Features(spoken, torch.zeros(count, 2), torch.arange(count + 1), (0.01,) * count, (), "key")
    write_kaldi_features(features, folder)
    files = (file for file in folder.iterdir() if file.suffix != ".ark")
    return {file.name: [line.split(b" ") for line in file.read_bytes().splitlines()] for file in files}


@pytest.mark.parametrize(
    ("pairs", "keys"),
    [
        ([("ann_1", "ann"), ("bo_1", "bo")], ["ann_1", "bo_1"]),
        ([("1", "bo"), ("2", "ann")], ["bo-1", "ann-2"]),
        ([("z", "ann"), ("a", "ann-b")], ["ann!z", "ann-b!a"]),
    ],
)
def test_ids_gain_their_speakers_only_if_they_must(pairs, keys):
    assert utterance_keys(utterances(*pairs)) == keys


@pytest.mark.parametrize("seed", range(20))
def test_every_list_is_sorted_by_utterance_and_by_speaker_at_once(tmp_path, seed):
    rng = random.Random(seed)
    names = ["".join(rng.choices("ab-! %é", k=rng.randint(1, 3))) for _ in range(24)]
    found = lists(tmp_path, utterances(*dict(zip(names[:12], names[12:], strict=True)).items()))
    pairs = found["utt2spk"]
    keys = [key for key, _ in pairs]
    assert keys == sorted(set(keys))
    assert pairs == sorted(pairs, key=lambda pair: pair[::-1])
    assert pairs == [[key, speaker] for speaker, *own in found["spk2utt"] for key in own]
    assert all([row[0] for row in found[name]] == keys for name in ("text", "feats.scp", "utt2num_frames"))


def test_the_text_has_no_symbol_that_kaldi_reserves(tmp_path):
    spoken = utterances(("a", "a"), text="<s> one\u00a0#0 two\x07 #01 </s>")
    assert lists(tmp_path, spoken)["text"] == [[b"a", b"one", b"two", b"#01"]]
    assert "text" not in lists(tmp_path, utterances(("a", "a"), text=None))
