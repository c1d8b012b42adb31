"""Each main recipe on speech that is not clean: `python -m recipes.robustness --data DIR`.

DIR holds LibriSpeech, and clones of speechocean762 and mboshi-french-parallel-corpus.
"""

import argparse
import dataclasses
import json
from collections.abc import Iterable
from pathlib import Path

from recipes.robustness import conditions
from tiedstate.base.files import write_text
from tiedstate.cli.api import run_command
from tiedstate.cli.running import logging_to_console
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.utterance import Utterance

RECIPES = ("state_clustered", "tiny", "balanced", "best")
COLUMNS = ("clean", "harder", "padded", "noisy", "telephone", "learners", "Mboshi")
_EVERY = 3  # of the utterances of the development hour

Training = tuple[list[str], dict[str, Path]]  # the overrides of `train`, and the test sets by column


def librispeech(folder: Path, out: Path) -> Training:
    hour, changes = folder / "dev-clean-1h", (conditions.padded, conditions.noisy, conditions.telephone)
    named = {"clean": conditions.as_cut} | {change.__name__: change for change in changes}
    tests = {name: conditions.write_copy(hour, change, out / name, _EVERY) for name, change in named.items()}
    tests["harder"] = conditions.write_copy(folder / "dev-other-30m", conditions.as_cut, out / "harder")
    data = {
        "train": "train-clean-5",
        "dev": hour.name,
        "lexicon": "lm/lexicon.txt",
        "lm": "lm/trigram.arpa.gz",
    }
    return [*(f"data.{key}={folder / name}" for key, name in data.items()), "data.dev_fraction=0.15"], tests


def learners(folder: Path, out: Path) -> Training:
    test = _manifest(read_corpus(folder / "test").utterances[::5], out / "learners.jsonl")
    given = [f"data.train={folder / 'train'}", f"data.lexicon={folder / 'resource/lexicon.txt'}"]
    return [*given, "data.dev_fraction=0.5"], {"learners": test}


def mboshi(folder: Path, out: Path) -> Training:
    """It has three speakers, so utterances are held out for tuning and not a speaker."""

    def utterances(part: str) -> list[Utterance]:
        files = sorted((folder / "full_corpus_newsplit" / part).glob("*.wav"))
        texts = (file.with_suffix(".mb.cleaned").read_text(encoding="utf-8").strip() for file in files)
        return [
            Utterance(file.stem, file, file.stem.split("_")[0], text)
            for file, text in zip(files, texts, strict=True)
        ]

    train = utterances("train")
    dev = _manifest(train[::40], out / "mboshi-dev.jsonl")
    del train[::40]
    given = [f"data.train={_manifest(train, out / 'mboshi-train.jsonl')}", f"data.dev={dev}"]
    return [*given, "data.lexicon=letters"], {"Mboshi": _manifest(utterances("dev"), out / "mboshi.jsonl")}


def _manifest(utterances: Iterable[Utterance], path: Path) -> Path:
    rows = (dataclasses.replace(one, audio=one.audio.resolve()) for one in utterances)
    fields = ({key: str(getattr(row, key)) for key in ("id", "audio", "speaker", "text")} for row in rows)
    write_text(path, "".join(json.dumps(row) + "\n" for row in fields))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m recipes.robustness", description=__doc__)
    parser.add_argument("overrides", nargs="*", help="for every command, such as threads=1")
    parser.add_argument("--data", type=Path, default=Path("data"))
    parser.add_argument("--out", type=Path, default=Path("runs/robustness"))
    parser.add_argument("--only", nargs="+", choices=RECIPES, default=RECIPES)
    options = parser.parse_intermixed_args()
    corpora = {
        librispeech: "LibriSpeech",
        learners: "speechocean762",
        mboshi: "mboshi-french-parallel-corpus",
    }
    trainings = {
        read.__name__: read(options.data / name, options.out / "data") for read, name in corpora.items()
    }
    lines = [f"| recipe | {' | '.join(COLUMNS)} |", "|---" * (1 + len(COLUMNS)) + "|"]
    for recipe in options.only:
        wers = {}
        for corpus, (given, tests) in trainings.items():
            run = options.out / f"{recipe}-{corpus}"
            with logging_to_console():
                run_command("train", *given, f"recipe={recipe}", *options.overrides, f"out={run}", reuse=True)
                for name, test in tests.items():
                    out = options.out / f"{recipe}-on-{name}"
                    run_command(
                        "decode",
                        f"model={run}",
                        f"data.test={test}",
                        *options.overrides,
                        f"out={out}",
                        reuse=True,
                    )
                    wers[name] = json.loads((out / "metrics.json").read_bytes())["wer"]
        lines.append(f"| `{recipe}` | {' | '.join(f'{wers[name]:.1f}' for name in COLUMNS)} |")
    print("\n".join(lines))


if __name__ == "__main__":
    main()
