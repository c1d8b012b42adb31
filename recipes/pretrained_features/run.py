"""AN4 on the hidden states of Whisper's smallest encoder, beside the same recipe on MFCCs.

pip install transformers
python recipes/pretrained_features/run.py AN4_FOLDER OUT_FOLDER
"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

import soundfile
import torch
from torch import Tensor
from torch.nn.functional import gelu
from transformers import WhisperFeatureExtractor, WhisperModel

import tiedstate
from tiedstate.corpus import Utterance, read_corpus
from tiedstate.corpus.split import hold_out, sample
from tiedstate.training.adaptation.projections import discriminants

MODEL, SAMPLE_RATE = "openai/whisper-tiny", 16_000
LAYERS, DIMS = 3, 40


class HiddenStates:
    """A waveform's states after some layers, (frames, 384), 50 times a second."""

    def __init__(self) -> None:
        self.mel = WhisperFeatureExtractor.from_pretrained(MODEL)
        self.encoder = WhisperModel.from_pretrained(MODEL, use_kernels=False).encoder.eval()

    def __call__(self, waveform: Tensor) -> Tensor:
        # The encoder's own forward pass would pad every waveform to 30 s.
        mel = self.mel(waveform.numpy(), sampling_rate=SAMPLE_RATE, padding="longest", return_tensors="pt")
        states = gelu(self.encoder.conv2(gelu(self.encoder.conv1(mel.input_features)))).transpose(1, 2)
        states = states + self.encoder.embed_positions.weight[: states.shape[1]]
        for layer in self.encoder.layers[:LAYERS]:
            states = layer(states, None)
        return states[0]


@torch.no_grad()
def lda(hidden: HiddenStates, aligner: tiedstate.Recogniser, utterances: Sequence[Utterance]) -> Tensor:
    """The projection (384, DIMS) that best tells the aligner's tied states apart."""
    waveforms = [
        torch.from_numpy(soundfile.read(utterance.audio, dtype="float32")[0]) for utterance in utterances
    ]
    alignments = aligner.align(waveforms, [utterance.text for utterance in utterances], SAMPLE_RATE)
    labels = torch.cat([alignment.states[::2] for alignment in alignments])
    frames = torch.cat([hidden(waveform) for waveform in waveforms]).double()
    counts = labels.bincount().double()
    sums = frames.new_zeros(len(counts), frames.shape[1]).index_add_(0, labels, frames)
    return discriminants(counts, sums, frames.T @ frames)[:DIMS].T.float()


def report(recogniser: tiedstate.Recogniser, run: Path, test: Sequence[Utterance]) -> None:
    speakers = [utterance.speaker for utterance in test]
    found = recogniser.transcribe([utterance.audio for utterance in test], speakers=speakers)
    errors = recogniser.count_errors([utterance.text for utterance in test], found)
    held_out = json.loads((run / "metrics.json").read_text())["wer"]
    print(f"{run.name}: {held_out:.2f}% WER on held-out speakers. On the test set: {errors}", flush=True)


def main(an4: Path, out: Path) -> None:
    train, test = an4 / "etc/an4_train.fileids", read_corpus(an4 / "etc/an4_test.fileids").utterances
    data = {"lexicon": an4 / "etc/an4.dic", "lm": an4 / "etc/an4.lm"}
    baseline = tiedstate.train(train, out / "mfcc", data=data)
    report(baseline, out / "mfcc", test)

    hidden, (trained_on, _) = HiddenStates(), hold_out(read_corpus(train), seed=0)
    projection = lda(hidden, baseline, sample(trained_on, fraction=0.3, seed=0).utterances)
    recogniser = tiedstate.train(
        train,
        out / "whisper",
        data=data,
        states_per_phone=2,
        extractor=lambda waveform: hidden(waveform) @ projection,
    )
    report(recogniser, out / "whisper", test)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
