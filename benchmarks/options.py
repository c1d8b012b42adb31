"""The command line."""

import argparse
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    """`parse_options` says what each means."""

    out: Path
    work: Path
    only: Sequence[str]
    train: Path | None
    test: Path | None
    lexicon: Path | None
    lm: Path | None
    train_every: int
    test_every: int
    ours: Sequence[str]
    device: str
    kaldi: Path | None
    kaldi_until: str
    states: int
    gaussians: int
    an4: Path | None
    reference: Sequence[Path]
    mfa: Path | None
    reuse_mfa: bool
    copies: bool
    memory_cap: int | None


def parse_options(arguments: Sequence[str] | None, sections: Collection[str]) -> Options:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Time tiedstate and its peers on the same audio."
    )
    add = parser.add_argument
    add("--out", type=_path, required=True, help="gets a JSON file for each section, and results.md")
    add("--work", type=_path, help="for audio, models and logs (default: OUT/work)")
    add(
        "--only",
        nargs="*",
        choices=sections,
        default=list(sections),
        metavar="SECTION",
        help=f"of {', '.join(sections)}; with none, results.md is only put together again",
    )
    add("--train", type=_path, help="a corpus in any layout that tiedstate reads")
    add("--test", type=_path, help="a development corpus: aligned, decoded and tuned on")
    add("--lexicon", type=_path)
    add("--lm", type=_path, help="an ARPA file (default: a trigram of the training text)")
    add("--train-every", type=_count, default=1, metavar="N", help="train on every N-th utterance")
    add("--test-every", type=_count, default=1, metavar="N", help="decode and align every N-th utterance")
    add(
        "--ours",
        action="append",
        metavar="OVERRIDES",
        help='for `tiedstate train`, such as "recipe=ptm gaussians=8000"; repeat it for more systems',
    )
    add("--device", choices=("cpu", "cuda"), default="cpu")
    add("--kaldi", type=_path, metavar="DIR", help="a built Kaldi tree")
    add("--kaldi-until", choices=("tri1", "tri3b"), default="tri1")
    add("--states", type=_count, default=2000, help="of Kaldi's tri1 and of the timed tree (default: 2000)")
    add("--gaussians", type=_count, default=10_000, help="of Kaldi's tri1 (default: 10000)")
    add("--an4", type=_path, metavar="DIR", help="AN4, for the sphinx section")
    add("--reference", type=_path, nargs="+", default=[], metavar="DIR", help="corrected TextGrids of --test")
    add("--mfa", type=_path, metavar="DIR", help="a conda environment with Montreal Forced Aligner")
    add(
        "--reuse-mfa", action="store_true", help="take MFA's TextGrids and cost from an earlier run in --work"
    )
    add("--copies", action="store_true", help="scale: ten copies against the whole, not the whole to a tenth")
    add(
        "--memory-cap", type=_count, metavar="MB", help="scale: the most private memory that training may map"
    )
    given = parser.parse_args(arguments)
    if set(given.only) - {"sphinx", "boundaries"} and not (given.train and given.test and given.lexicon):
        parser.error("give --train, --test and --lexicon")
    if given.kaldi and not (given.kaldi / "src/gmmbin/gmm-est").is_file():
        parser.error(f"{given.kaldi} has no src/gmmbin/gmm-est. Give the top folder of a built Kaldi")
    if given.mfa and not (given.mfa / "bin/mfa").is_file():
        parser.error(f"{given.mfa} has no bin/mfa. Give the folder of MFA's conda environment")
    return Options(**vars(given) | {"work": given.work or given.out / "work", "ours": given.ours or [""]})


def _path(text: str) -> Path:
    return Path(text).expanduser().absolute()


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number above 0")
    return int(text)
