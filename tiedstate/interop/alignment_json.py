"""An alignment as plain JSON values, as `alignments.json` holds it."""

from typing import Any

from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment


def as_json(alignment: Alignment) -> dict[str, Any]:
    words = [
        {
            "word": word.word,
            "start": word.start,
            "end": word.end,
            "score": word.score,
            "phones": [
                {"phone": phone.phone, "start": phone.start, "end": phone.end} for phone in word.phones
            ],
        }
        for word in alignment.words
    ]
    return {"score": alignment.score, "worst_time": alignment.worst_time, "words": words}


def from_json(fields: dict[str, Any]) -> Alignment:
    words = tuple(
        AlignedWord(**{**word, "phones": tuple(AlignedPhone(**phone) for phone in word["phones"])})
        for word in fields["words"]
    )
    return Alignment(words, fields["score"], fields["worst_time"])
