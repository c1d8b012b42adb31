"""Decode a corpus with the network's scores, with the run's Gaussians, and with both."""

import argparse
import time

import torch
from safetensors.torch import load_file

import tiedstate
from recipes.hybrid.network import SUBSAMPLING, Tdnn

# The scales of the network and of the Gaussians, under which the run's language weight and beams still suit.
SCALES = {"Gaussians": (0.0, 1.0), "network": (1.5, 0.0), "both": (1.0, 0.4)}


@torch.no_grad()
def main(arguments: list[str] | None = None) -> dict[str, list]:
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
    embeddings, mixtures = network.embeddings(), recogniser.module()
    errors = {name: [] for name in SCALES}
    for frames, _, text, _ in recogniser.dataset(options.corpus, align=False):
        outputs = network(frames[None])[0] @ embeddings.T
        by_network, by_mixtures = outputs.repeat_interleave(SUBSAMPLING, 0)[: len(frames)], mixtures(frames)
        for name, (network_scale, mixture_scale) in SCALES.items():
            found = recogniser.decode_scores(network_scale * by_network + mixture_scale * by_mixtures)
            errors[name].append(recogniser.count_errors(text, found.text))

    for name, counts in errors.items():
        total = sum(counts[1:], counts[0])
        print(f"{name}: WER {total.wer:.2f}%, {total}")
    print(f"{time.process_time():.0f} CPU seconds")
    return errors


if __name__ == "__main__":
    main()
