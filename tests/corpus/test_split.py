from pathlib import Path

from tiedstate.corpus.split import hold_out
from tiedstate.corpus.utterance import Corpus, Skipped, Utterance


def corpus(speakers, takes, seconds=5.0):
    utterances = (
        Utterance(f"{speaker}-{take}", Path("a.wav"), str(speaker), "word", end=seconds)
        for speaker in range(speakers)
        for take in range(takes)
    )
    return Corpus(tuple(utterances), (Skipped("x", "why"),))


def speakers(part):
    return {utterance.speaker for utterance in part.utterances}


def test_a_tenth_of_the_speakers_is_held_out_and_nothing_is_lost():
    whole = corpus(30, 4)
    train, dev = hold_out(whole, seed=0)
    assert len(speakers(dev)) == 3
    assert speakers(dev).isdisjoint(speakers(train))
    assert sorted(train.utterances + dev.utterances, key=whole.utterances.index) == list(whole.utterances)
    assert train.skipped + dev.skipped == whole.skipped


def test_the_seed_chooses_the_speakers():
    assert hold_out(corpus(30, 4), 1) == hold_out(corpus(30, 4), 1) != hold_out(corpus(30, 4), 2)


def test_about_an_hour_is_held_out_at_most():
    _, dev = hold_out(corpus(200, 2, seconds=500), 0)
    assert sum(utterance.end for utterance in dev.utterances) == 4000


def test_few_speakers_are_split_by_utterance():
    train, dev = hold_out(corpus(2, 50), 0)
    assert (len(dev.utterances), len(speakers(train))) == (10, 2)


def test_a_tiny_corpus_is_kept_whole():
    assert hold_out(corpus(3, 1), 0) == (corpus(3, 1), Corpus(()))
