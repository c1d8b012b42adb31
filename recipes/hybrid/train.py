"""Train the network on a run's alignments, by cross-entropy and lattice-free MMI together."""

import argparse
import time

import torch
from safetensors.torch import save_file
from torch import Tensor, nn

import tiedstate
from recipes.hybrid.network import SUBSAMPLING, Head, Tdnn

CHUNKS, CHUNK_FRAMES = 48, 180  # of a batch
MIN_SPLIT_SHARE = 1 / 800  # of the frames, for a tree node to stay split in the sequence head


def augmented_batch(frames: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
    """Chunks from anywhere in the corpus, each at its own tempo, under its own affine map, and masked."""
    dims, times = frames.shape[1], torch.arange(CHUNK_FRAMES)
    tempo = torch.empty(CHUNKS, 1).uniform_(0.8, 1.25)
    rows = (torch.randint(len(frames), (CHUNKS, 1)) + (tempo * times).round().long()) % len(frames)
    chunks = frames[rows] @ (torch.eye(dims) + 0.04 * torch.randn(CHUNKS, dims, dims))
    chunks += 0.2 * torch.randn(CHUNKS, 1, dims)
    starts, lengths = torch.randint(CHUNK_FRAMES, (2, CHUNKS, 1)), torch.randint(10, (2, CHUNKS, 1))
    chunks[((starts <= times) & (times < starts + lengths)).any(dim=0)] = 0
    return chunks, states[rows]


def cross_entropy(head: Head, hidden: Tensor, targets: Tensor) -> Tensor:
    """Over the states in the batch, with their counts there as priors. An output serves three frames."""
    states, places, counts = targets.unique(return_inverse=True, return_counts=True)
    log_posteriors = head(hidden, states).add_(counts.log()).log_softmax(2)
    return -log_posteriors.gather(2, places.unflatten(1, (-1, SUBSAMPLING))).mean()


def mmi(head: Head, hidden: Tensor, targets: Tensor, states: Tensor, denominator) -> Tensor:
    """The numerator is the alignment. `targets` index `states`, the only ones that are scored."""
    scores = head(hidden, states)  # (batch, outputs, states)
    aligned = scores.gather(2, targets.unflatten(1, (-1, SUBSAMPLING))).sum() / SUBSAMPLING
    return (denominator.log_likelihoods(scores).sum() - aligned) / hidden.shape[:2].numel()


class Muon(torch.optim.Optimizer):
    """Orthogonalised momentum. Torch's own works in bfloat16, which is slow on most CPUs."""

    def __init__(self, parameters, lr: float, weight_decay: float) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            for weight in group["params"]:
                momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                update = weight.grad.lerp(momentum.lerp_(weight.grad, 0.1), 0.9)
                update /= update.norm() + 1e-12
                for _ in range(4):  # Newton-Schulz steps
                    gram = update @ update.T
                    update = 3.4445 * update + (2.0315 * gram @ gram - 4.775 * gram) @ update
                weight -= group["lr"] * (update + group["weight_decay"] * weight)


def train(recogniser, frames: Tensor, states: Tensor, epochs: int, out: str) -> None:
    network = Tdnn(recogniser)
    matrices = [layer.weight for layer in network.modules() if isinstance(layer, nn.Linear)]
    others = [weight for weight in network.parameters() if not any(weight is matrix for matrix in matrices)]
    optimisers = [Muon(matrices, 0.02, 0.1), torch.optim.AdamW(others, 1e-3, weight_decay=0.3, fused=True)]
    steps = 1 + len(frames) // (CHUNKS * CHUNK_FRAMES)
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: min((step + 1) / 30, 1 - step / (epochs * steps))
        )
        for optimiser in optimisers
    ]
    leaves, leaf_states = network.sequence_head.prune(states, MIN_SPLIT_SHARE * len(states))
    denominator = recogniser.denominator(leaves, SUBSAMPLING)
    for epoch in range(1, epochs + 1):
        total = 0.0
        for _ in range(steps):
            chunks, targets = augmented_batch(frames, states)
            hidden = network(chunks)
            loss = cross_entropy(network.frame_head, hidden, targets)
            sequence_loss = mmi(network.sequence_head, hidden, leaves[targets], leaf_states, denominator)
            network.zero_grad()
            (0.5 * loss + sequence_loss).backward()
            for stepper in (*optimisers, *schedules):
                stepper.step()
            total += loss.item()
        save_file(network.state_dict(), out)
        print(
            f"epoch {epoch}: cross-entropy {total / steps:.3f}, {time.process_time():.0f} CPU s", flush=True
        )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", help="the folder that `tiedstate train` wrote")
    parser.add_argument("corpus", help="transcribed speech")
    parser.add_argument("network", help="the safetensors file to write")
    parser.add_argument("--epochs", type=int, default=16)
    options = parser.parse_args(arguments)

    torch.manual_seed(0)
    recogniser = tiedstate.load(options.run)
    examples = list(recogniser.dataset(options.corpus))
    frames = torch.cat([example.frames for example in examples])
    states = torch.cat([example.states for example in examples])
    train(recogniser, frames, states, options.epochs, options.network)


if __name__ == "__main__":
    torch.set_flush_denormal(True)  # tiny posteriors would slow the CPU down
    main()
