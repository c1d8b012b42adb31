"""An alignment as plain JSON values, as `alignments.json` holds it."""

from typing import Any

from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment, SkippedWord


def as_json(alignment: Alignment) -> dict[str, Any]:
    words = [
        {
            "word": word.word,
            "start": word.start,
            "end": word.end,
            "score": word.score,
            "phones": [
                {"phone": phone.phone, "start": phone.start, "end": phone.end, "score": phone.score}
                for phone in word.phones
            ],
        }
        for word in alignment.words
    ]
    return {
        "score": alignment.score,
        "worst_time": alignment.worst_time,
        "mismatch": alignment.mismatch,
        "mismatched": alignment.mismatched,
        "span": alignment.span and list(alignment.span),
        "skipped_words": [word._asdict() for word in alignment.skipped_words],
        "words": words,
    }


def from_json(fields: dict[str, Any]) -> Alignment:
    words = tuple(
        AlignedWord(**{**word, "phones": tuple(AlignedPhone(**phone) for phone in word["phones"])})
        for word in fields["words"]
    )
    return Alignment(
        words,
        fields["score"],
        fields["worst_time"],
        skipped_words=tuple(SkippedWord(**word) for word in fields.get("skipped_words", ())),
        mismatch=fields.get("mismatch", 0.0),
        mismatched=fields.get("mismatched", False),
        span=(span[0], span[1]) if (span := fields.get("span")) else None,
    )
