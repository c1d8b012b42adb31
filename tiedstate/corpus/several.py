"""Several corpora: short names for them, and one corpus made of them all."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from tiedstate.base.short_names import short_names
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.utterance import Corpus, Skipped, Utterance

Corpora = Path | tuple[Path, ...]


def paths_of(corpora: Corpora | None) -> tuple[Path, ...]:
    return (corpora,) if isinstance(corpora, Path) else tuple(dict.fromkeys(corpora or ()))


def by_name(paths: Sequence[Path]) -> dict[str, Path]:
    names = short_names([str(path.absolute()) for path in paths])
    return {names[str(path.absolute())]: path for path in paths}


def read_corpora(corpora: Corpora) -> Corpus:
    """An id that two corpora use gains its corpus's name. A speaker who is in two has a session in each."""
    parts = {name: read_corpus(path) for name, path in by_name(paths_of(corpora)).items()}
    if len(parts) == 1:
        return next(iter(parts.values()))
    ids = Counter(utterance.id for part in parts.values() for utterance in part.utterances)
    voices = Counter(voice for part in parts.values() for voice in {one.voice for one in part.utterances})
    kept: dict[object, tuple[str, Utterance]] = {}
    skipped = [entry for part in parts.values() for entry in part.skipped]
    for name, part in parts.items():
        for one in part.utterances:
            source = (one.audio.resolve(), one.start, one.end, one.channel, one.tier, one.matrix)
            id = f"{name}-{one.id}" if ids[one.id] > 1 else one.id
            if source in kept and kept[source][0] != name:
                skipped.append(
                    Skipped(id, f"{one.audio} is in {kept[source][0]} too, and is used only once.")
                )
                continue
            session = "-".join(filter(None, [one.session, name])) if voices[one.voice] > 1 else one.session
            kept[id if source in kept else source] = name, dataclasses.replace(one, id=id, session=session)
    return Corpus(tuple(utterance for _, utterance in kept.values()), tuple(skipped))
