"""Alignments that are written down, and not found."""

import itertools

from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment


def alignment_of(text, start=0.5, phone=0.1, score=-1.0):
    """Each letter is a phone of equal length, and a full stop is a pause of that length."""
    times, words = (round(start + step * phone, 3) for step in itertools.count()), []
    spans = itertools.pairwise(times)
    for word in text.split():
        phones = tuple(AlignedPhone(letter, *next(spans)) for letter in word)
        if word != ".":
            words.append(AlignedWord(word, phones[0].start, phones[-1].end, score, phones))
    return Alignment(tuple(words), score, words[0].start)
