"""Which channel of its recording each utterance is in, where `data.channel` says."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

from tiedstate.base.notes import note, quoted
from tiedstate.base.reading import reading_options
from tiedstate.corpus.audio import channel_count
from tiedstate.corpus.utterance import Utterance


def with_channels(utterances: Sequence[Utterance]) -> Sequence[Utterance]:
    rule = reading_options().channel
    if rule == "auto":
        return utterances
    if rule == "speaker":
        return list(_by_speaker(utterances))
    return [dataclasses.replace(item, channel=None if rule == "mix" else rule - 1) for item in utterances]


def _by_speaker(utterances: Sequence[Utterance]) -> Iterator[Utterance]:
    """Speakers are in the order of their tiers, or else in that in which the corpus first names them."""
    speakers: dict[Path, dict[str, int | None]] = {}
    for utterance in sorted(utterances, key=lambda utterance: utterance.tier):
        channels = speakers.setdefault(utterance.audio, {})
        channels.setdefault(utterance.speaker, len(channels))
    for audio, channels in speakers.items():
        if (count := channel_count(audio) or 1) == len(channels):
            note("used", audio, f"its channels are those of {quoted(channels)}, in that order.")
        else:
            speakers[audio] = dict.fromkeys(channels)
            message = (
                f"it has {count} channels for {len(channels)} speakers, so all are heard in the mix. "
                'List its utterances in a manifest with a "channel" column.'
            )
            note("guessed", audio, message, matters=count > 1)
    return (dataclasses.replace(item, channel=speakers[item.audio][item.speaker]) for item in utterances)
