"""From another toolkit's model to a run."""

import dataclasses
import importlib.metadata
import logging
from collections.abc import Callable
from pathlib import Path

from tiedstate.base.cache import Cache, code_fingerprint, fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.notes import quoted
from tiedstate.base.reading import reading_options
from tiedstate.features.toolkits import ToolkitFrontEnd
from tiedstate.interop.readers import htk, kaldi, mfa, sphinx
from tiedstate.interop.readers.assembly import ForeignModel, ImportOptions
from tiedstate.interop.readers.files import ModelFiles
from tiedstate.lexicon.files import cmudict_lexicon, read_lexicon
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE, Lexicon, Pronunciation
from tiedstate.lexicon.positions import speller
from tiedstate.lm.grammars import isolated_words, word_loop
from tiedstate.model.acoustic import AcousticModel
from tiedstate.recognition.language import language_model_in
from tiedstate.recognition.recogniser import Recogniser

BUILT_IN = {"en-us": "pocketsphinx/model/en-us/en-us"}
_Reader = Callable[[ModelFiles, ImportOptions], ForeignModel]
_log = logging.getLogger(__name__)


def imported(
    path: Path, lexicon: Path | None, lm: Path | str | None, options: ImportOptions, cache: Cache
) -> Recogniser:
    """With no `lexicon` or `lm`, those beside the model, and else CMUdict and a loop of all the words."""
    path = located(path)
    if not path.exists():
        raise InputError(f"does not exist. Give a model's folder or zip, or {' or '.join(BUILT_IN)}.", path)
    if options.feature_config and not options.feature_config.is_file():
        raise InputError("is no file. Check the path of feature_config.", options.feature_config)
    files = ModelFiles(path)
    if not (read := _reader(files)):
        raise InputError(
            "is not a model that can be imported. Give Kaldi's folder with final.mdl, Montreal Forced "
            "Aligner's zip, Sphinx's folder with mdef, or HTK's with hmmdefs or MMF.",
            path,
        )
    foreign = read(files, options)
    model, lexicon, lm = foreign.model, lexicon or foreign.lexicon, lm or foreign.lm
    if isinstance(model.front_end, ToolkitFrontEnd):
        frames = options.normalise_on or ("speech" if _is_built_in(path) else "all")
        front_end = dataclasses.replace(model.front_end, normalise_on=frames)
        front_end.mfcc()  # which refuses filters that cannot be
        model = dataclasses.replace(model, front_end=front_end)
    _log.info("%s: %r, from %s.", path, model, foreign.toolkit)
    words = _usable(
        read_lexicon(lexicon) if lexicon else cmudict_lexicon(), model, foreign.pause, lexicon or path
    )
    _log.info("Lexicon: %s. Language model: %s.", lexicon or "CMUdict", lm or "a loop of its words")
    if isinstance(lm, Path):
        language, words = language_model_in(lm, words, cache)
    else:
        language = (isolated_words if lm == "isolated" else word_loop)(words.entries)
    return Recogniser(model, words, language, foreign.search, cache=cache)


def located(path: Path) -> Path:
    """A folder of the user's own comes before a model that is built in."""
    if str(path) not in BUILT_IN or (
        path.exists() and (_reader(ModelFiles(path)) or (path / "run.json").exists())
    ):
        return path
    return Path(str(importlib.metadata.distribution("pocketsphinx").locate_file(BUILT_IN[str(path)])))


def as_run(path: Path, cache: Cache, lexicon: Path | None = None, lm: Path | None = None) -> Path:
    """The folder of a run with this model.

    Another toolkit's is imported into the cache, and any other is itself.
    """
    if (path / "run.json").exists() or not (path := located(path)).exists():
        return path
    if not _reader(files := ModelFiles(path)):
        return path
    options = ImportOptions()
    if files.is_zip or _is_built_in(path):
        sources: object = [path] if files.is_zip else [path / name for name in files]
    else:  # its settings and its lexicon may lie elsewhere, and reading it is quick
        foreign = _reader(files)(files, options)  # type: ignore[misc]
        sources = foreign.model, foreign.search, foreign.lexicon, foreign.lm
    given = [own for own in (lexicon, lm) if own and own.is_file()]
    key = fingerprint(
        code_fingerprint("."), sources, bool(lexicon), bool(lm), given, reading_options().encoding
    )
    return cache.entry(
        "imports", key, lambda folder: imported(path, lexicon, lm, options, cache).write(folder)
    )


def _is_built_in(path: Path) -> bool:
    return any(path.match(place) for place in BUILT_IN.values())


def _reader(files: ModelFiles) -> _Reader | None:
    if kaldi.MODEL in files:
        return mfa.read_mfa if any(name in files for name in mfa.SETTINGS_FILES) else kaldi.read_kaldi
    if sphinx.DEFINITION in files:
        return sphinx.read_sphinx
    return htk.read_htk if htk.model_files(files) else None


def _usable(lexicon: Lexicon, model: AcousticModel, pause: float | None, source: Path) -> Lexicon:
    """Without the pronunciations that have phones which the model lacks."""
    entries = lexicon.entries
    if foreign := [phone for phone in lexicon.phones if phone not in (*model.phone_names, SILENCE, GARBAGE)]:
        spelled = speller(model.phones)
        kept = {
            word: tuple(own for own in variants if spelled(own.phones)) for word, variants in entries.items()
        }
        entries = {word: variants for word, variants in kept.items() if variants}
        if 2 * len(entries) < len(kept):
            raise InputError(
                f"the lexicon has phones that the model lacks, such as {quoted(foreign)}. Give the one "
                "that it was trained with, as data.lexicon=PATH. Its phones are "
                f"{' '.join(dict.fromkeys(model.phone_names))}.",
                source,
            )
        _log.warning(
            "The model lacks %s, so pronunciations with those are left out, and with them %d words.",
            *(quoted(foreign), len(kept) - len(entries)),
        )
    if pause and all(own.pause == Pronunciation.pause for variants in entries.values() for own in variants):
        entries = {
            word: tuple(dataclasses.replace(own, pause=pause) for own in variants)
            for word, variants in entries.items()
        }
    return lexicon if entries is lexicon.entries else Lexicon(entries)
