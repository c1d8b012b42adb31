"""Kaldi, through the scripts of its own tree, with the settings of egs/mini_librispeech and one job."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks.measuring import Cost, Shell, StepError
from benchmarks.tasks import Recordings, Task
from tiedstate.base.cache import fingerprint
from tiedstate.base.files import write_text
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE

_UNKNOWN = "<UNK>"
_SHORTEST = 500
_LATER_STATES, _LATER_GAUSSIANS = 1.25, 1.5  # the recipe goes from 2,000 and 10,000 to 2,500 and 15,000
_LANGUAGE_WEIGHTS = range(7, 18)
_BEAMS = "--beam 11 --max-active 3000"
_BOOST = "--boost-silence 1.25"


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
        self.shell.script(f"gmm-info exp/{model}/final.mdl > info.txt")
        info = dict(line.rsplit(maxsplit=1) for line in self._lines("info.txt"))
        return {"states": int(info["number of pdfs"]), "Gaussians": int(info["number of gaussians"])}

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

    def decode(self, model: str) -> Cost:
        """From the features of data/test to lattices."""
        script = "decode.sh" if model == "tri1" else "decode_fmllr.sh"
        self.shell.script(f"rm -rf exp/{model}/decode exp/{model}/decode.si")
        return self.shell.script(
            f"steps/{script} --nj 1 --skip-scoring true {_BEAMS}"
            f" exp/{model}/graph data/test exp/{model}/decode"
        )

    def best_paths(self, model: str) -> tuple[float, int, Cost]:
        """The lowest WER of `decode`'s lattices, its language weight, and the cost of finding its words."""
        found = []
        for weight in _LANGUAGE_WEIGHTS:
            cost = self.shell.script(
                f"gzip -dc exp/{model}/decode/lat.1.gz | lattice-best-path --lm-scale={weight} ark:- ark,t:-"
                " | utils/int2sym.pl -f 2- data/lang/words.txt > words.txt"
            )
            rows = (line.replace(_UNKNOWN, "").split() for line in self._lines("words.txt"))
            found.append((self.task.test.wer({id: words for id, *words in rows}), weight, cost))
        return min(found, key=lambda result: result[:2])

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

    def _lines(self, name: str) -> list[str]:
        return (self.shell.folder / name).read_text(encoding="utf-8").splitlines()


def _link(path: Path, target: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.symlink_to(target)


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    write_text(path, "".join(f"{line}\n" for line in lines))
