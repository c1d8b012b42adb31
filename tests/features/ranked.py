"""One of two ranks that extract the features of five files, as a job for each state of their caches."""

import os
import sys
from pathlib import Path
from unittest import mock

from tiedstate.base import ranks
from tiedstate.base.cache import Cache
from tiedstate.base.devices import CPU
from tiedstate.base.errors import InputError
from tiedstate.corpus import audio
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.utterance import Corpus
from tiedstate.features import extract as extracting
from tiedstate.features import hashes
from tiedstate.features.extract import extract
from tiedstate.features.front_end import FrontEnd

FRONT_END = FrontEnd(16000, normalise_variance=True)


def files_read(corpus, cache, expected):
    """How many files this rank hashed and decoded."""
    with (
        ranks.joined_job(CPU),
        mock.patch.object(extracting, "_BLOCK_FRAMES", 64),
        mock.patch.object(hashes, "_SETTLING_NS", 10**18),
        mock.patch.object(hashes, "_hash", wraps=hashes._hash) as hashing,
        mock.patch.object(audio, "_open", wraps=audio._open) as decoding,
    ):
        features = extract(corpus, FRONT_END, Cache(cache))
    assert features.frames.numpy().tobytes() == expected.frames.numpy().tobytes()
    assert (features.key, features.skipped) == (expected.key, expected.skipped)
    return len(hashing.call_args_list), len(decoding.call_args_list)


def main(corpus, scratch, rank):
    expected, own, share = extract(corpus, FRONT_END, None), scratch / f"own{rank}", (3, 2)[rank]
    assert files_read(corpus, scratch / "common", expected) == (share, share)
    assert files_read(corpus, own, expected) == (share, share)
    assert files_read(corpus, own, expected) == (share, 0)
    for unlucky in range(2):
        if rank == unlucky:
            next(own.rglob("*.f32")).write_bytes(b"")
        assert files_read(corpus, own, expected) == (share, share)

    different, refusal = Corpus(corpus.utterances[rank : rank + 1]), ""
    with ranks.joined_job(CPU):
        assert extract(different, FRONT_END, None).utterances == different.utterances
        try:
            extract(different, FRONT_END, Cache(own))
        except InputError as error:
            refusal = str(error)
    assert "the same corpus" in refusal


if __name__ == "__main__":
    main(read_corpus(Path(sys.argv[1])), Path(sys.argv[2]), int(os.environ["RANK"]))
