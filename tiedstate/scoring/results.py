"""Hypotheses beside their references: their files, their WER and their commonest errors."""

import functools
import hashlib
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tiedstate.base.errors import InputError
from tiedstate.base.files import remove, write_text
from tiedstate.scoring.bootstrap import Units, wer_interval
from tiedstate.scoring.errors import ErrorCounts, WordPair, align_words, count_errors

Metrics = dict[str, Any]

RESULTS_FILE = "results.json"
_FORMAT_VERSION = 3  # which added forgiven and keep_case
_BREAKS_TRN_ID = re.compile(r"[()]|[^\S ]")


@dataclass(frozen=True)
class ScoredUtterance:
    """An utterance's words, as they were written and as they were decoded.

    Attributes:
        reference: None for audio with no transcript, which is not scored.
        usual_reference: the reference with each number in its usual reading, if another was scored.
        forgiven: the places in `reference` of optional words that were not decoded. They count as right.
    """

    id: str
    speaker: str
    reference: tuple[str, ...] | None
    hypothesis: tuple[str, ...]
    usual_reference: tuple[str, ...] | None = None
    forgiven: tuple[int, ...] = ()
    keep_case: bool = False

    @property
    def said(self) -> tuple[str, ...]:
        """The words of the reference that the hypothesis is aligned with."""
        return tuple(word for place, word in enumerate(self.reference or ()) if place not in self.forgiven)

    @functools.cached_property
    def counts(self) -> ErrorCounts:
        if self.reference is None:
            return ErrorCounts()
        return count_errors(self.said, self.hypothesis, self.keep_case) + ErrorCounts(len(self.forgiven))

    @property
    def character_counts(self) -> ErrorCounts:
        """Without the spaces, so that it does not matter where a text is cut into words."""
        return count_errors(list("".join(self.said)), list("".join(self.hypothesis)), self.keep_case)


def with_reference(results: Iterable[ScoredUtterance]) -> list[ScoredUtterance]:
    """The utterances that can be scored, by id, so that no figure depends on the order of decoding."""
    scored = (result for result in results if result.reference is not None)
    return sorted(scored, key=lambda result: result.id)


def folded_reference(result: ScoredUtterance) -> str:
    """The transcript as scoring sees it, whatever was decoded."""
    words = result.reference if result.usual_reference is None else result.usual_reference
    return " ".join(words or ()).casefold()


def hash_references(results: Iterable[ScoredUtterance]) -> str:
    """Equal for two runs exactly when they scored the same utterances against the same words."""
    references = [(result.id, folded_reference(result)) for result in with_reference(results)]
    return hashlib.sha256(json.dumps(references).encode()).hexdigest()


def total_counts(results: Iterable[ScoredUtterance]) -> ErrorCounts:
    return sum((result.counts for result in results), ErrorCounts())


def summarise(results: Iterable[ScoredUtterance], seed: int = 0) -> dict[str, Any]:
    """The WER, its counts and its 95% interval, ready for JSON. With no reference words the WER is None."""
    scored = with_reference(results)
    total = total_counts(scored)
    interval, characters = None, sum((result.character_counts for result in scored), ErrorCounts())
    if total.words:
        units = Units.choose([result.speaker for result in scored])
        errors = units.totals([result.counts.errors for result in scored])
        words = units.totals([result.counts.words for result in scored])
        interval = list(wer_interval(errors, words, seed))
    return {
        "wer": total.wer if total.words else None,
        "words": total.words,
        "substitutions": total.substitutions,
        "deletions": total.deletions,
        "insertions": total.insertions,
        "wer_interval": interval,
        "cer": characters.wer if characters.words else None,
    }


def counts_by_speaker(results: Iterable[ScoredUtterance]) -> dict[str, ErrorCounts]:
    totals: defaultdict[str, ErrorCounts] = defaultdict(ErrorCounts)
    for result in with_reference(results):
        totals[result.speaker] += result.counts
    return dict(sorted(totals.items()))


def commonest_errors(
    results: Iterable[ScoredUtterance], limit: int | None = 20
) -> list[tuple[WordPair, int]]:
    """Substitutions, deletions and insertions with their counts, the commonest first."""
    return Counter(
        pair
        for result in with_reference(results)
        for pair in align_words(result.said, result.hypothesis, result.keep_case)
        if not pair.correct
    ).most_common(limit)


def write_results(results: Iterable[ScoredUtterance], folder: Path) -> None:
    """Write results.json, hyp.trn and, if anything has a transcript, ref.trn."""
    results = list(results)
    write_text(folder / "hyp.trn", "".join(_trn_line(result.hypothesis, result.id) for result in results))
    references = [_trn_line(_marked(result), result.id) for result in results if result.reference is not None]
    if references:
        write_text(folder / "ref.trn", "".join(references))
    else:
        remove(folder / "ref.trn")  # an earlier run's would not match
    lines = ",\n".join(json.dumps(_stored(result), ensure_ascii=False) for result in results)
    write_text(
        folder / RESULTS_FILE, f'{{"format_version": {_FORMAT_VERSION}, "utterances": [\n{lines}\n]}}\n'
    )


def read_results(folder: Path) -> list[ScoredUtterance]:
    """Each utterance's reference and hypothesis, from the folder that a decode wrote."""
    path = folder / RESULTS_FILE
    if not path.is_file():
        raise InputError(f"has no {RESULTS_FILE}. Give the folder that a decoding run wrote.", folder)
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["format_version"]) not in range(1, _FORMAT_VERSION + 1):
            raise InputError(
                f"has format version {version}, not {_FORMAT_VERSION}. Upgrade tiedstate to read it.",
                path,
            )
        return [_restored(entry) for entry in stored["utterances"]]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"is damaged ({error}). Decode again to rewrite it.", path) from error


def _marked(result: ScoredUtterance) -> tuple[str, ...]:
    words = enumerate(result.reference or ())
    return tuple(f"({word})" if place in result.forgiven else word for place, word in words)


def _trn_line(words: tuple[str, ...], utterance_id: str) -> str:
    # sclite takes the id from a line's last parenthesis, and "take (2)" is an ordinary file name.
    safe_id = _BREAKS_TRN_ID.sub(lambda match: quote(match[0]), utterance_id)
    return " ".join([*words, f"({safe_id})\n"])


def _stored(result: ScoredUtterance) -> dict[str, object]:
    return {
        "id": result.id,
        "speaker": result.speaker,
        "reference": result.reference,
        "hypothesis": result.hypothesis,
        **({} if result.usual_reference is None else {"usual_reference": result.usual_reference}),
        **{name: value for name in ("forgiven", "keep_case") if (value := getattr(result, name))},
    }


def _restored(entry: dict[str, Any]) -> ScoredUtterance:
    utterance_id, speaker = _strings([entry["id"], entry["speaker"]])
    reference = None if entry["reference"] is None else _strings(entry["reference"])
    usual = _strings(entry["usual_reference"]) if "usual_reference" in entry else None
    hypothesis, forgiven = _strings(entry["hypothesis"]), tuple(map(int, entry.get("forgiven", ())))
    return ScoredUtterance(
        utterance_id, speaker, reference, hypothesis, usual, forgiven, bool(entry.get("keep_case"))
    )


def _strings(values: object) -> tuple[str, ...]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise TypeError("an id, a speaker or a word is not text")
    return tuple(values)
