"""The names of earlier releases, and what they are called now. `compatibility` makes the old ones work.

Paths leave out the leading "tiedstate.".
"""

# A module's names are looked for in each of its successors.
MODULES = {
    "corpus.check": ["lexicon.check"],
    "corpus.espeak": ["demo.espeak"],
    "corpus.graphones": ["lexicon.graphones"],
    "corpus.guess": ["lexicon.g2p"],
    "corpus.letters": ["lexicon.letters"],
    "corpus.lexicon": ["lexicon.lexicon"],
    "corpus.lexicon_files": ["lexicon.files"],
    "corpus.sentences": ["demo.sentences"],
    "corpus.synthetic": ["demo.synthetic"],
    "corpus.text": ["lexicon.text"],
    "jobs.aligning": ["recognition.aligning"],
    "jobs.alignment_files": ["interop.alignment_files"],
    "jobs.decoding": ["recognition.decoding"],
    "jobs.evaluation": ["recognition.evaluation"],
    "jobs.language": ["recognition.language"],
    "jobs.recogniser": ["recognition.recogniser"],
    "jobs.speakers": ["recognition.speakers"],
    "search.acoustics": ["search.emissions.mixtures"],
    "search.active": ["search.beam.active"],
    "search.alignment": ["align.alignment"],
    "search.arcs": ["lattice.arcs"],
    "search.beam": ["search.beam.viterbi"],
    "search.compiled": ["ops.compiled"],
    "search.distances": ["search.emissions.distances"],
    "search.expansion": ["search.beam.expansion"],
    "search.hmms": ["search.network.hmms"],
    "search.hypothesis": ["lattice.lattice"],
    "search.lattice": ["lattice.lattice"],
    "search.lattice_building": ["search.beam.lattice_building"],
    "search.lookahead": ["search.network.lookahead"],
    "search.outlook": ["search.emissions.lookahead"],
    "search.pool": ["search.emissions.pool"],
    "search.pruning": ["search.beam.pruning"],
    "search.scorer": ["search.emissions.scorer"],
    "search.selection": ["search.emissions.selection"],
    "search.slf": ["interop.slf"],
    "search.tokens": ["search.beam.tokens"],
    "search.trace": ["search.beam.traceback"],
    "search.tree": ["search.network.tree"],
    "search.vocabulary": ["search.network.vocabulary"],
    "search.workspace": ["search.beam.workspace"],
    "training.aligner": ["align.aligner"],
    "training.batches": ["align.batches"],
    "training.boundaries": ["align.boundaries"],
    "training.data": ["align.speech"],
    "training.long_audio": ["align.long_audio"],
    "training.long_audio.bootstrap": ["align.long_audio.bootstrap"],
    "training.long_audio.chain": ["align.long_audio.chain"],
    "training.long_audio.guide": ["align.long_audio.coarse"],
    "training.long_audio.sketch": ["model.phone_model"],
    "training.rows": ["model.rows"],
    "training.sharing.thinning": ["training.sharing.pruning"],
    "training.splitting": ["model.splitting"],
}

# Functions, classes and constants that changed their name, or left a module that still exists.
NAMES = {
    "base.ranks.gathered": "base.ranks.all_gather",
    "base.ranks.gathered_json": "base.ranks.all_gather_json",
    "base.ranks.summed": "base.ranks.all_reduce",
    "corpus.guess.guess_pronunciations": "lexicon.g2p.predict_pronunciations",
    "features.extract.FEWEST_FRAMES": "features.extract.MIN_FRAMES",
    "graph.transcripts.Spellings": "graph.transcripts.FlatTranscripts",
    "ops.mixtures.offsets_of": "ops.ragged.row_splits",
    "ops.mixtures.owners_of": "ops.ragged.row_ids",
    "search.hypothesis.Work": "model.emissions.Work",
    "training.long_audio.guide.find_guide": "align.long_audio.coarse.coarse_alignment",
    "training.long_audio.sketch.sketch_of": "model.phone_model.phone_model",
    "training.sharing.thinning.Thinning": "training.sharing.pruning.WeightPruning",
    "training.stages.weights.Thin": "training.stages.weights.PruneWeights",
}

# The endings of config keys.
KEYS = {
    "data.share": "data.fraction",
    "em.margin": "em.band_width",
    "first_hour": "gaussians_at_one_hour",
    "least_context_occupancy": "min_context_occupancy",
    "least_dev_gain": "min_dev_gain",
    "least_frames": "min_frames",
    "least_gain": "min_gain",
    "least_occupancy": "min_occupancy",
    "least_overlap": "min_overlap",
    "most_contexts": "max_contexts",
    "most_weights": "max_weights",
    "state_price": "mdl_weight",
    "variability.least": "variability.min_gaussians",
    "variability.most": "variability.max_gaussians",
    "weights.share": "weights.fraction",
}

# Fields, properties and methods, of every class that has the new name.
ATTRIBUTES = {
    **{old.rpartition(".")[2]: new.rpartition(".")[2] for old, new in KEYS.items()},
    "fewest_phones": "min_phones",
    "stay": "self_loop",
}
