"""The command line."""

import argparse
import dataclasses
import math
import re
import shlex
import shutil
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.rows import US
from tiedstate.search.settings import SearchSettings


class Beams(NamedTuple):
    """Kaldi's pruning."""

    beam: float
    max_active: int

    @property
    def name(self) -> str:
        return f"beam {self.beam:g}, {self.max_active} active"


class Search(NamedTuple):
    """One of our decodes: a factor on the run's beams, and then overrides for `tiedstate decode`."""

    factor: float
    settings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return " ".join((f"beams × {self.factor:g}", *self.settings))

    def overrides(self, stored: SearchSettings) -> list[str]:
        scaled = stored.with_beams_times(self.factor)
        names = ("language_weight", "word_penalty", "beam", "word_beam", "lattice_beam")
        words = (
            *(f"search.{name}={round(float(getattr(scaled, name)), 6)}" for name in names),
            *self.settings,
        )
        return list({word.partition("=")[0]: word for word in words}.values())


@dataclass(frozen=True)
class Ours:
    """One of our systems: overrides for `tiedstate train`, or a run that is trained already."""

    overrides: str = ""
    run: Path | None = None
    searches: Sequence[Search] = (Search(1), Search(0.85), Search(0.7))

    @property
    def name(self) -> str:
        return f"{US} {self.run.name if self.run else self.overrides}".strip()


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
    ours: Sequence[Ours]
    device: str
    kaldi: Path | None
    kaldi_until: str
    kaldi_beams: Sequence[Beams]
    reuse_graphs: bool
    states: int
    gaussians: int
    an4: Path | None
    reference: Sequence[Path]
    mfa: Path | None
    reuse_mfa: bool
    viter: Path | None
    copies: bool
    memory_cap: int | None


def parse_options(
    arguments: Sequence[str] | None, sections: Collection[str], training: Collection[str] = ()
) -> Options:
    """`training` has the sections that train our model, and so cannot be given a trained run."""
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
        type=_ours,
        metavar="SYSTEM",
        help='overrides for `tiedstate train`, such as "recipe=ptm gaussians=8000", or the folder of a '
        "trained run; repeat it for more systems",
    )
    add(
        "--search",
        action=_SetSearches,
        dest="ours",
        type=_search,
        nargs="+",
        metavar="SETTING",
        help="the decodes of the --ours before it: each a factor on its beams, overrides for `tiedstate "
        'decode`, or both, as in "0.8 search.max_active=1000" (default: 1 0.85 0.7)',
    )
    add("--device", choices=("cpu", "cuda"), default="cpu")
    add("--kaldi", type=_path, metavar="DIR", help="a built Kaldi tree")
    add("--kaldi-until", choices=("tri1", "tri3b"), default="tri1")
    add(
        "--kaldi-beams",
        type=_beams,
        nargs="*",
        default=[Beams(11, 3000), Beams(9, 1000), Beams(7, 500)],
        metavar="BEAM:ACTIVE",
        help="tri1's decodes without lattices, beside its recipe's (default: 11:3000 9:1000 7:500)",
    )
    add("--reuse-graphs", action="store_true", help="take Kaldi's graphs of the same --lm from --work")
    add("--states", type=_count, default=2000, help="of Kaldi's tri1 and of the timed tree (default: 2000)")
    add("--gaussians", type=_count, default=10_000, help="of Kaldi's tri1 (default: 10000)")
    add("--an4", type=_path, metavar="DIR", help="AN4, for the sphinx section")
    add("--reference", type=_path, nargs="+", default=[], metavar="DIR", help="corrected TextGrids of --test")
    add("--mfa", type=_path, metavar="DIR", help="a conda environment with Montreal Forced Aligner")
    add(
        "--reuse-mfa", action="store_true", help="take MFA's TextGrids and cost from an earlier run in --work"
    )
    add("--viter", type=_path, default=shutil.which("viter"), metavar="FILE", help="the program viter")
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
    systems = given.ours or [Ours()]
    if any(system.run for system in systems) and (clash := [name for name in given.only if name in training]):
        parser.error(f"--ours names a trained run, so choose --only sections other than {', '.join(clash)}")
    if len({system.name for system in systems}) < len(systems):
        parser.error("two of --ours have one name. Rename a run's folder, or leave one out")
    return Options(**vars(given) | {"work": given.work or given.out / "work", "ours": systems})


class _SetSearches(argparse.Action):
    def __call__(self, parser: Any, given: Any, values: Any, option_string: str | None = None) -> None:
        if not given.ours:
            parser.error('--search belongs after an --ours. The default recipe is --ours ""')
        given.ours[-1] = dataclasses.replace(given.ours[-1], searches=tuple(dict.fromkeys(values)))


def _ours(text: str) -> Ours:
    if text.strip() and (_path(text) / "run.json").is_file():
        return Ours(run=_path(text).resolve())
    if not all("=" in word or re.fullmatch(r"~[\w.]+", word) for word in shlex.split(text)):
        raise argparse.ArgumentTypeError(
            f"{text} is neither key=value overrides nor a folder with a run.json"
        )
    return Ours(text)


def _search(text: str) -> Search:
    words = shlex.split(text)
    factor = _positive(words.pop(0)) if words and "=" not in words[0] else 1
    if not all("=" in word for word in words):
        raise argparse.ArgumentTypeError(f'{text} is not like "0.8 search.max_active=1000"')
    return Search(factor, tuple(words))


def _beams(text: str) -> Beams:
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"{text} is not a beam and a number of active states, like 9:1000")
    beam, active = text.split(":")
    return Beams(_positive(beam), _count(active))


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text} is not a number above 0")


def _path(text: str) -> Path:
    return Path(text).expanduser().absolute()


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number above 0")
    return int(text)
