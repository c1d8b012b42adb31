import base64
import dataclasses
import io
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from PIL import Image

from tests.align.made_up import alignment_of
from tests.report.browser import seen_by
from tiedstate.corpus.utterance import Utterance
from tiedstate.report.review import most_doubtful, write_review

AWKWARD = "</script><img/src=x>\"'&lt;{{7}}語"
RATE, HERTZ = 22_050, 2000

# Uses the page as a reader would, and leaves what it saw in the title.
READER = """<script>
const seen = { played: [], focused: [], stopped: 0 };
const node = AudioBufferSourceNode.prototype, { start: begin, stop: halt } = node;
node.start = function () { seen.played.push([...this.buffer.getChannelData(0)]); begin.call(this); };
node.stop = function () { seen.stopped += 1; halt.call(this); };
const keydown = (key) => new KeyboardEvent("keydown", { key, bubbles: true });
const press = (key) => document.activeElement.dispatchEvent(keydown(key));
for (const key of ["Down", "Right", "Right", "Right", "Left", "Down", "Right", "Up", "Right"]) {
  press(`Arrow${key}`);
  seen.focused.push(document.activeElement.textContent);
}
document.activeElement.click();
press("Escape");
document.querySelector("article:last-of-type .play").click();
const [picture, word] = ["img", ".word"].map((name) => document.querySelector(name).getBoundingClientRect());
seen.place = [word.left, word.right].map((edge) => (edge - picture.left) / picture.width);
seen.names = [...document.querySelectorAll("h2")].map((heading) => heading.textContent);
seen.images = document.images.length;
document.title = JSON.stringify(seen);
</script>"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The worst utterance is from 1 to 3 s of a file. Its first word is a tone in the second channel."""
    folder, times = tmp_path_factory.mktemp("review"), np.arange(4 * RATE) / RATE
    tone = 0.1 * np.sin(2 * np.pi * HERTZ * times) * (times >= 1.5) * (times < 1.7)
    soundfile.write(folder / "talk.wav", np.stack([np.sin(times), tone], axis=1), RATE)
    utterances = [
        Utterance(AWKWARD, folder / "talk.wav", AWKWARD),
        Utterance("worst", folder / "talk.wav", "ann", start=1, end=3, channel=1),
        Utterance("gone", folder / "gone.wav", "ann"),
    ]
    alignments = [alignment_of(AWKWARD, score=-2), alignment_of("ta . no", 1.5, score=-3), alignment_of("a")]
    cepstra = SimpleNamespace(utterances=utterances, durations=[4, 2, 1])
    write_review(cepstra, dict(enumerate(alignments)), 5, True, folder / "review.html")
    return folder / "review.html"


@pytest.fixture(scope="module")
def seen(page, tmp_path_factory):
    return seen_by(READER, page, tmp_path_factory.mktemp("browser"))


def test_page_stands_alone_and_tells_of_missing_sound(page):
    text = page.read_text(encoding="utf-8")
    assert all(target.startswith("data:") for target in re.findall(r'(?:href|src)="([^"]*)', text))
    assert "There is no sound: there is no such audio file" in text
    assert "The speech is synthetic" in text


def test_spectrogram_is_dark_at_the_time_and_frequency_of_a_tone(page):
    jpeg = base64.b64decode(re.search('base64,([^"]*)', page.read_text(encoding="utf-8"))[1])
    dark = np.asarray(Image.open(io.BytesIO(jpeg))) < 30
    rows, columns = (np.flatnonzero(dark.any(axis=axis)) + 0.5 for axis in (1, 0))
    assert 1 + 2 * columns[[0, -1]] / dark.shape[1] == pytest.approx([1.5, 1.7], abs=0.003)
    assert 8000 * (1 - rows.mean() / len(dark)) == pytest.approx(HERTZ, abs=60)


@pytest.mark.slow
def test_browser_plays_exactly_the_word_and_draws_it_under_its_sound(seen):
    (played,) = seen["played"]
    expected = np.sin(2 * np.pi * HERTZ * np.arange(3200) / 16_000)
    assert np.corrcoef(played, expected)[0, 1] > 0.999
    assert seen["stopped"] == 1
    assert seen["place"] == pytest.approx([0.25, 0.35], abs=0.001)


@pytest.mark.slow
def test_browser_reaches_every_word_by_keyboard(seen):
    assert seen["focused"] == ["Play", "ta", "no", "no", "ta", "Play", AWKWARD, "Play", "ta"]


@pytest.mark.slow
def test_browser_shows_the_most_doubtful_first_and_names_as_text(seen):
    assert seen["names"] == ["1. worst", f"2. {AWKWARD}", "3. gone"]
    assert seen["images"] == 2


def test_a_large_corpus_gives_its_most_doubtful_up_to_the_limit():
    scores = np.random.default_rng(0).permutation(1000)
    alignments = {index: alignment_of("a", 0.1, score=score) for index, score in enumerate(scores)}
    shown = most_doubtful([Utterance("", Path(), "")] * 1000, [0.3] * 1000, alignments, seconds=60)
    assert [excerpt.alignment.score for excerpt in shown] == list(range(60))


def test_a_long_recording_gives_its_most_doubtful_parts_and_leaves_room_for_others():
    long = alignment_of("ta " * 3600, start=0, phone=0.5, score=-5)
    words = tuple(dataclasses.replace(word, score=abs(word.start - 1000)) for word in long.words)
    alignments = {0: dataclasses.replace(long, words=words, worst_time=3600), 1: alignment_of("a")}
    shown = most_doubtful([Utterance("", Path(), "")] * 2, [3600, 2], alignments, seconds=40)
    assert [(excerpt.start, excerpt.end) for excerpt in shown] == [(3584.5, 3600), (0, 2), (989.5, 1005.5)]
    assert shown[-1].worst_time == 1000.5
