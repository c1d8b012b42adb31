"""A run folder, and what it can do."""

import dataclasses
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import torch

from tiedstate.align.alignment import Alignment
from tiedstate.align.speech import Speech
from tiedstate.base.errors import InputError
from tiedstate.base.files import remove, write_json
from tiedstate.base.threads import use_threads
from tiedstate.corpus.utterance import Corpus, Utterance
from tiedstate.features.extract import extract
from tiedstate.features.store import Features
from tiedstate.lexicon.files import read_lexicon, write_lexicon
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lm.model import LanguageModel
from tiedstate.lm.storage import load_language_model, save_language_model
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.storage import load_model, save_model
from tiedstate.recognition.aligning import NO_PATH, align_speech
from tiedstate.recognition.decoding import decode_corpus
from tiedstate.recognition.language import with_guesses
from tiedstate.search.decoder import Decoder
from tiedstate.search.settings import SearchSettings

FORMAT_VERSION = 1
MODEL_FILE = "model.safetensors"
_LEXICON_FILE, _LM_FILE, _RUN_FILE = "lexicon.txt", "lm.safetensors", "run.json"


@dataclass(frozen=True)
class Recogniser:
    """A trained model with its lexicon, language model and decoder settings.

    Attributes:
        synthetic: whether it was trained on synthetic speech.
    """

    model: AcousticModel
    lexicon: Lexicon
    lm: LanguageModel
    search: SearchSettings
    synthetic: bool = False

    @classmethod
    def load(cls, folder: Path) -> Self:
        path = folder / _RUN_FILE
        if not path.is_file():
            raise InputError(
                f"has no {_RUN_FILE}. Give the `out` folder of a finished `tiedstate train`.", folder
            )
        try:
            run = json.loads(path.read_bytes())
            if run["format_version"] > FORMAT_VERSION:
                raise InputError(f"has the newer format {run['format_version']}. Upgrade tiedstate.", path)
            search, synthetic = SearchSettings(**run["search"]), bool(run["synthetic"])
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"is damaged, or is not tiedstate's ({error}). Copy it again.", path) from error
        model, lexicon = load_model(folder / MODEL_FILE), read_lexicon(folder / _LEXICON_FILE)
        return cls(model, lexicon, load_language_model(folder / _LM_FILE), search, synthetic)

    def save(self, folder: Path) -> None:
        # The run file goes first and returns last, so that old and new parts never pass for one run.
        remove(folder / _RUN_FILE)
        save_model(self.model, folder / MODEL_FILE)
        write_lexicon(self.lexicon, folder / _LEXICON_FILE)
        save_language_model(self.lm, folder / _LM_FILE)
        run = {
            "format_version": FORMAT_VERSION,
            "search": stored_settings(self.search),
            "synthetic": self.synthetic,
        }
        write_json(folder / _RUN_FILE, run)

    def transcribe(self, audio: str | Path) -> str:
        """The words in a recording."""
        with use_threads(None):
            decoded = decode_corpus(self, self._cepstra(Path(audio)), torch.device("cpu"))
        return decoded.hypotheses[0].text

    def align(self, audio: str | Path, text: str) -> Alignment:
        """When each word of `text`, and each of its phones, is said in a recording."""
        with use_threads(None):
            cepstra = self._cepstra(Path(audio), text)
            lexicon = with_guesses(self.lexicon, cepstra.utterances, None)
            speech = Speech.of(cepstra, lexicon, self.model.tying.states_per_phone)
            if speech.skipped:
                raise InputError(speech.skipped[0].reason)
            alignments = align_speech(self.model, lexicon, speech, torch.device("cpu"))
        if not alignments:
            raise InputError(NO_PATH, Path(audio))
        return alignments[0]

    @cached_property
    def decoder(self) -> Decoder:
        return Decoder(self.model, self.lexicon, self.lm, self.search)

    def _cepstra(self, audio: Path, text: str | None = None) -> Features:
        cepstra = extract(
            Corpus((Utterance(audio.stem, audio, audio.stem, text),)), self.model.front_end, None
        )
        if cepstra.skipped:
            raise InputError(cepstra.skipped[0].reason)
        return cepstra


def stored_settings(search: SearchSettings) -> dict[str, object]:
    """JSON has no infinity, and the largest float32 prunes as little."""
    widest = torch.finfo(torch.float32).max
    return {
        name: min(value, widest) if value else value for name, value in dataclasses.asdict(search).items()
    }
