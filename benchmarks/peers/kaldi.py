"""Kaldi, through the scripts of its own tree, with the settings of egs/mini_librispeech and one job."""

import contextlib
import os
import shlex
import shutil
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks.measuring import Cost, Shell, StepError
from benchmarks.options import Beams
from benchmarks.peers.gaussian_counter import Counts, GaussianCounter
from benchmarks.tasks import Recordings, Task
from tiedstate.base.cache import fingerprint
from tiedstate.base.files import write_text
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE

RECIPE_BEAMS = Beams(11, 3000)

_UNKNOWN = "<UNK>"
_SHORTEST = 500
_LATER_STATES, _LATER_GAUSSIANS = 1.25, 1.5  # the recipe goes from 2,000 and 10,000 to 2,500 and 15,000
_LANGUAGE_WEIGHTS = range(7, 18)
_BOOST = "--boost-silence 1.25"


@dataclass(frozen=True)
class KaldiDecode:
    """Attributes:
    reading: from what the search wrote to `hypotheses`.
    search: from features to lattices, or to word numbers.
    counts: over all passes, or None if they cannot be counted.
    """

    beams: Beams
    lattices: bool
    language_weight: int
    hypotheses: dict[str, list[str]]
    reading: Cost
    search: Cost
    counts: Counts | None


@dataclass(frozen=True)
class Kaldi:
    """`states` and `gaussians` are what tri1 is asked for."""

    root: Path
    task: Task
    states: int
    gaussians: int
    until: str
    work: Path

    @property
    def models(self) -> list[str]:
        return list(dict.fromkeys(("tri1", self.until)))

    @cached_property
    def shell(self) -> Shell:
        """In a folder laid out as a recipe's."""
        folder = self.work / f"kaldi-{fingerprint(self.task.key, self.states, self.gaussians)[:12]}"
        scripts = self.root / "egs/wsj/s5"
        _link(folder / "utils", scripts / "utils")
        for step in (scripts / "steps").iterdir():
            if step.name != "diagnostic":
                _link(folder / "steps" / step.name, step)
        # These only write reports, and their time should not count against Kaldi.
        for name in ("analyze_alignments.sh", "analyze_lats.sh"):
            _link(folder / "steps/diagnostic" / name, Path(shutil.which("true") or "/bin/true"))
        write_text(folder / "path.sh", "")
        _write_lines(
            folder / "conf/mfcc.conf",
            ["--use-energy=false", f"--sample-frequency={self.task.train.sample_rate}"],
        )
        programs = [*sorted(self.root.glob("src/*bin")), self.root / "tools/openfst/bin", folder / "utils"]
        path = os.pathsep.join(map(str, [*programs, Path(sys.executable).parent, os.environ["PATH"]]))
        return Shell(folder, {"PATH": path, "LC_ALL": "C"})

    def write_data(self, name: str, recordings: Recordings) -> None:
        folder, utterances = self.shell.folder / "data" / name, recordings.utterances
        shutil.rmtree(folder, ignore_errors=True)
        for file, field in (("wav.scp", "audio"), ("text", "text"), ("utt2spk", "speaker")):
            _write_lines(
                folder / file, (f"{utterance.id} {getattr(utterance, field)}" for utterance in utterances)
            )
        self.shell.script(f"utils/utt2spk_to_spk2utt.pl data/{name}/utt2spk > data/{name}/spk2utt")

    def features(self, name: str, recordings: Recordings) -> Cost:
        self.write_data(name, recordings)
        return self.shell.script(
            f"steps/make_mfcc.sh --nj 1 data/{name}", f"steps/compute_cmvn_stats.sh data/{name}"
        )

    def train(self) -> Iterator[tuple[str, Cost]]:
        """Each stage as it ends. A stage's cost includes the alignment that it starts from."""
        for stale in ("exp", "data"):
            shutil.rmtree(self.shell.folder / stale, ignore_errors=True)
        yield "features", self._prepare_language() + self.features("train", self.task.train)
        for name, lines in self._stages().items():
            yield name, self.shell.script(*lines, f"touch exp/{name}/finished")
            if name == self.until:
                return

    def trained(self, model: str) -> str:
        """The folder of the last run's model. Kaldi is trained now only if it never was."""
        if not (self.shell.folder / "exp").exists():
            list(self.train())
        if not (self.shell.folder / "exp" / model / "finished").exists():
            raise StepError(f"Kaldi has no {model}. Run the recipe section with --kaldi-until {model}.")
        return f"exp/{model}"

    def model_id(self, model: str) -> str:
        return fingerprint(self.shell.folder / "exp" / model / "final.mdl")

    def sizes(self, model: str) -> dict[str, float | str]:
        info = self._info(model)
        return {"states": info["number of pdfs"], "Gaussians": info["number of gaussians"]}

    def frames(self, name: str) -> int:
        self.shell.script(f"feat-to-len scp:data/{name}/feats.scp ark,t:lengths.txt")
        return sum(int(line.split()[1]) for line in self._lines("lengths.txt"))

    def delta_features(self) -> str:
        """The training frames as tri1 scores them, in one file."""
        cepstra = "--utt2spk=ark:data/train/utt2spk scp:data/train/cmvn.scp scp:data/train/feats.scp"
        self.shell.script(f"apply-cmvn {cepstra} ark:- | add-deltas ark:- ark:deltas.ark")
        return "ark,s,cs:deltas.ark"

    def compile_graph(self, model: str) -> Cost:
        """From the ARPA file to HCLG."""
        folder = self.trained(model)
        self.shell.script(f"rm -rf data/lang_test {folder}/graph", "cp -r data/lang data/lang_test")
        return self.shell.script(
            f"gzip -dcf {shlex.quote(str(self.task.lm))} | arpa2fst --disambig-symbol=#0"
            " --read-symbol-table=data/lang/words.txt - data/lang_test/G.fst",
            f"utils/mkgraph.sh data/lang_test {folder} {folder}/graph",
        )

    def require_graph(self, model: str) -> None:
        if not (self.shell.folder / self.trained(model) / "graph/HCLG.fst").exists():
            raise StepError(f"Kaldi's {model} has no graph in {self.work}. Leave out --reuse-graphs.")

    def decode(self, model: str) -> KaldiDecode:
        """Of data/test, as the recipe does it, with the language weight that gives the lowest WER."""
        script, folder = "decode.sh" if model == "tri1" else "decode_fmllr.sh", f"exp/{model}/decode"
        self.shell.script(f"rm -rf {folder} {folder}.si")
        search, counts = self._counted(
            f"steps/{script} --nj 1 --skip-scoring true {_pruning(RECIPE_BEAMS)}"
            f" exp/{model}/graph data/test {folder}"
        )
        paths = {
            weight: self._words(f"gzip -dc {folder}/lat.1.gz | lattice-best-path --lm-scale={weight}")
            for weight in _LANGUAGE_WEIGHTS
        }
        weight = min(paths, key=lambda weight: self.task.test.wer(paths[weight][0]))
        return KaldiDecode(RECIPE_BEAMS, True, weight, *paths[weight], search, counts)

    def decode_without_lattices(self, beams: Beams, language_weight: int) -> KaldiDecode:
        """Of data/test, with tri1."""
        folder = "exp/tri1/decode_nolats"
        self.shell.script(f"rm -rf {folder}")
        search, counts = self._counted(
            f"steps/decode_nolats.sh --nj 1 {_pruning(beams)} --acwt {1 / language_weight:.6f}"
            f" exp/tri1/graph data/test {folder}"
        )
        words = self._words(f"gzip -dc {folder}/words.1.gz | copy-int-vector")
        return KaldiDecode(beams, False, language_weight, *words, search, counts)

    def _words(self, source: str) -> tuple[dict[str, list[str]], Cost]:
        """`source` ends in a program that writes an archive of word numbers."""
        cost = self.shell.script(
            f"{source} ark:- ark,t:- | utils/int2sym.pl -f 2- data/lang/words.txt > words.txt"
        )
        rows = (line.replace(_UNKNOWN, "").split() for line in self._lines("words.txt"))
        return {id: words for id, *words in rows}, cost

    def _counted(self, line: str) -> tuple[Cost, Counts | None]:
        return self._counter.script(line) if self._counter else (self.shell.script(line), None)

    @cached_property
    def _counter(self) -> GaussianCounter | None:
        """Trusted only if it counts exactly tri1's pool when Kaldi scores one frame in full."""
        info = self._info("tri1")
        gaussians, dimensions = info["number of gaussians"], info["feature dimension"]
        with contextlib.suppress(StepError):
            counter = GaussianCounter.compile(self.shell)
            _, counts = counter.script(
                f"echo 'frame [ {'0 ' * dimensions}]'"
                " | gmm-compute-likes exp/tri1/final.mdl ark:- ark:/dev/null"
            )
            if counts == (gaussians, gaussians * dimensions):
                return counter
        print(
            "  Kaldi's Gaussians are not counted: that needs `cc`, and BLAS as a shared library.",
            file=sys.stderr,
        )
        return None

    def _prepare_language(self) -> Cost:
        folder, lexicon = self.shell.folder / "data/dict", self.task.lexicon
        entries = {
            f"{word} {' '.join(variant.phones)}"
            for word, variants in lexicon.entries.items()
            for variant in variants
        }
        _write_lines(folder / "lexicon.txt", sorted({*entries, f"{_UNKNOWN} {GARBAGE}"}))
        _write_lines(folder / "silence_phones.txt", [SILENCE, GARBAGE])
        _write_lines(folder / "optional_silence.txt", [SILENCE])
        _write_lines(folder / "nonsilence_phones.txt", sorted(set(lexicon.phones) - {SILENCE, GARBAGE}))
        _write_lines(folder / "extra_questions.txt", [f"{SILENCE} {GARBAGE}"])
        return self.shell.script(f"utils/prepare_lang.sh data/dict '{_UNKNOWN}' data/lang_tmp data/lang")

    def _stages(self) -> dict[str, list[str]]:
        data, shortest = "data/train data/lang", min(_SHORTEST, len(self.task.train.utterances))
        later = f"{round(_LATER_STATES * self.states)} {round(_LATER_GAUSSIANS * self.gaussians)}"
        splicing = "--splice-opts '--left-context=3 --right-context=3'"
        return {
            "mono": [
                f"utils/subset_data_dir.sh --shortest data/train {shortest} data/short",
                f"steps/train_mono.sh {_BOOST} --nj 1 data/short data/lang exp/mono",
            ],
            "tri1": [
                f"steps/align_si.sh {_BOOST} --nj 1 {data} exp/mono exp/mono_ali",
                f"steps/train_deltas.sh {_BOOST} {self.states} {self.gaussians} {data} exp/mono_ali exp/tri1",
            ],
            "tri2b": [
                f"steps/align_si.sh --nj 1 {data} exp/tri1 exp/tri1_ali",
                f"steps/train_lda_mllt.sh {splicing} {later} {data} exp/tri1_ali exp/tri2b",
            ],
            "tri3b": [
                f"steps/align_si.sh --nj 1 --use-graphs true {data} exp/tri2b exp/tri2b_ali",
                f"steps/train_sat.sh {later} {data} exp/tri2b_ali exp/tri3b",
            ],
        }

    def _info(self, model: str) -> dict[str, int]:
        self.shell.script(f"gmm-info exp/{model}/final.mdl > info.txt")
        pairs = (line.rsplit(maxsplit=1) for line in self._lines("info.txt"))
        return {name: int(number) for name, number in pairs}

    def _lines(self, name: str) -> list[str]:
        return (self.shell.folder / name).read_text(encoding="utf-8").splitlines()


def _pruning(beams: Beams) -> str:
    return f"--beam {beams.beam:g} --max-active {beams.max_active}"


def _link(path: Path, target: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.symlink_to(target)


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    write_text(path, "".join(f"{line}\n" for line in lines))
