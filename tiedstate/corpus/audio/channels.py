"""Several channels become one."""

from collections.abc import Iterable, Iterator

import numpy as np

from tiedstate.base.notes import Remark
from tiedstate.corpus.audio.decoder import Samples
from tiedstate.corpus.utterance import Seconds

CHANNELS_DIFFER = Remark(
    "guessed",
    "its channels differ, as if each had its own speaker, and they were mixed. Set data.channel to a "
    "channel's number, to speaker if the channels are in the order of the speakers, or to mix.",
    matters=True,
)

_CANCELLED = 0.5  # of the power that a mix of unrelated channels keeps
_ENVELOPE_STEP: Seconds = 0.05  # longer than the delay between microphones, and shorter than a syllable
_MIN_STEPS = 10
_FAINT = 0.1  # of the loudest channel's amplitude
_ALIKE = 0.75  # the correlation between the envelopes of one sound in two channels


def mixed(blocks: Iterable[Samples], sample_rate: float, remarks: list[Remark]) -> Iterator[Samples]:
    """The mean of the channels, or from where they cancel the loudest. (samples, channels) to (samples,)."""
    step, envelopes, loudest = max(1, round(_ENVELOPE_STEP * sample_rate)), [], None
    for block in blocks:
        channels = block.shape[1]
        mix = block @ np.full(channels, 1 / channels, np.float32)
        if loudest is None:
            by_channel = np.ascontiguousarray(block.T)
            powers = by_channel.var(axis=1)
            if mix.var() < _CANCELLED * powers.mean() / channels:
                loudest = int(powers.argmax())
                message = f"its channels cancel each other, so only channel {loudest + 1} is read."
                remarks.append(Remark("used", message))
            steps = len(block) // step
            envelopes.append(by_channel[:, : steps * step].reshape(channels, steps, step).std(axis=2))
        yield mix if loudest is None else np.ascontiguousarray(block[:, loudest])
    if loudest is None and envelopes and _differ(np.concatenate(envelopes, axis=1)):
        remarks.append(CHANNELS_DIFFER)


def _differ(envelopes: Samples) -> bool:
    """Whether some channel swells and fades apart from the loudest. `envelopes` is (channels, steps)."""
    if envelopes.shape[1] < _MIN_STEPS:
        return False
    swings = envelopes.std(axis=1)
    audible = swings > _FAINT * swings.max()
    return audible.sum() > 1 and bool(
        np.corrcoef(envelopes[audible])[swings[audible].argmax()].min() < _ALIKE
    )
