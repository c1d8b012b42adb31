"""Decode a corpus with the network's scores."""

import argparse
import time

import torch
from safetensors.torch import load_file

import tiedstate
from recipes.hybrid.network import SUBSAMPLING, Tdnn

# The scales of the two heads, under which the run's language weight and beams still suit.
FRAME_SCALE, SEQUENCE_SCALE = 0.9, 1.2


@torch.no_grad()
def main(arguments: list[str] | None = None) -> float:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", help="the run that the network was trained on")
    parser.add_argument("corpus", help="transcribed speech")
    parser.add_argument("network", help="the file that training wrote")
    parser.add_argument("--lm", help="an ARPA file, in place of the run's language model")
    options = parser.parse_args(arguments)

    recogniser = tiedstate.load(options.run)
    recogniser = recogniser.with_lm(options.lm) if options.lm else recogniser
    network = Tdnn(recogniser).eval()
    network.load_state_dict(load_file(options.network))
    texts, found = [], []
    for frames, _, text, _ in recogniser.dataset(options.corpus, align=False):
        hidden = network(frames[None])[0]
        scores = FRAME_SCALE * network.frame_head(hidden) + SEQUENCE_SCALE * network.sequence_head(hidden)
        texts.append(text)
        found.append(recogniser.decode_scores(scores.repeat_interleave(SUBSAMPLING, 0)[: len(frames)]).text)

    errors = recogniser.count_errors(texts, found)
    print(f"WER {errors.wer:.2f}%, {errors}, {time.process_time():.0f} CPU seconds")
    return errors.wer


if __name__ == "__main__":
    main()
