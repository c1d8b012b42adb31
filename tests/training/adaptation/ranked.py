"""Adaptive training and decoding, for torchrun to start."""

import sys

import torch
from safetensors.torch import save_file

from tests.training.adaptation.planted import LEXICON, SAID, Speaker, planted, random_distortion, random_model
from tiedstate.base import ranks
from tiedstate.lm.grammars import word_loop
from tiedstate.recognition.decoding import decode_corpus
from tiedstate.recognition.recogniser import Recogniser
from tiedstate.search.settings import SearchSettings
from tiedstate.training.stages.mmi import Mmi
from tiedstate.training.stages.project import Lda, Mllt
from tiedstate.training.stages.pronunciations import Pronunciations
from tiedstate.training.stages.speakers import FirstPass, Genders, SpeakerAdaptive

CPU = torch.device("cpu")


def trained_and_decoded():
    speakers = [Speaker(random_distortion(seed, 0.05), 9, gender) for seed, gender in enumerate("fmf")]
    trainer, checkpoint = planted(random_model(), *speakers)
    mmi = Mmi(passes=2, acoustic_scale=0.002)
    for stage in (Lda(1, 4), Mllt(1), SpeakerAdaptive(), Pronunciations(), mmi, Genders(1), FirstPass()):
        checkpoint = stage.run(checkpoint, trainer)
    model, lexicon, cepstra = checkpoint.model, checkpoint.lexicon(LEXICON), trainer.speech.cepstra
    scores = torch.zeros(2, len(cepstra.utterances))
    for rounds in range(2):
        system = Recogniser(model, lexicon, word_loop(SAID), SearchSettings(adaptation_rounds=rounds))
        for utterance, found in decode_corpus(system, cepstra, CPU).hypotheses.items():
            scores[rounds, utterance] = found.score
    objectives = [record["mmi_objective"] for record in trainer.passes if "mmi_objective" in record]
    return {
        "projection": model.projection,
        "transforms": checkpoint.speaker_transforms,
        "mmi_gain": 1000 * torch.tensor(objectives).diff(),
        "unadapted": model.unadapted.means,
        "female": model.genders["f"].means,
        "pauses": torch.tensor([variants[0].pause for variants in lexicon.entries.values()]),
        "scores": ranks.all_reduce(scores),
    }


if __name__ == "__main__":
    with ranks.joined_job(CPU):
        results = trained_and_decoded()
        save_file(
            {name: values.contiguous() for name, values in results.items()}, f"{sys.argv[1]}{ranks.rank()}"
        )
