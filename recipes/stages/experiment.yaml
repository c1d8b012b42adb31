title: What LDA, pronunciations and speaker adaptation add
about: |
  Trained on LibriSpeech train-clean-5 with 10,000 Gaussians, with the quick decode. Each run adds to the one before:
  LDA with MLLT, then pronunciation and pause probabilities, then speaker-adaptive training.
tables:
  State-clustered:
    corpus: librispeech-quick
    train: gaussians=10000
    name: state-clustered
    tied: triphones,mixtures
  PTM:
    corpus: librispeech-quick
    train: gaussians=10000 recipe=ptm
    name: ptm
    tied: seed_triphones,mixtures,phone_codebooks,shared_triphones,shared_mixtures
  SC-HMM:
    corpus: librispeech-quick
    train: gaussians=10000 recipe=sc_hmm
    name: sc-hmm
    tied: seed_triphones,mixtures,one_codebook,shared_triphones,shared_mixtures
columns: [wer, wer_interval, states, gaussians_per_frame, training_cpu_seconds]
runs:
  "{name}-deltas": ""
  "{name}-lda": recipe.stages=[monophones,rough_triphones,rough_mixtures,lda,mllt,{tied}] search.language_weight=14
  "{name}-pronunciations": recipe.stages=[monophones,rough_triphones,rough_mixtures,lda,mllt,{tied},pronunciations] search.language_weight=14
  "{name}-sat": >-
    recipe.stages=[monophones,rough_triphones,rough_mixtures,lda,mllt,sat,{tied},pronunciations,first_pass] search.language_weight=15
findings:
  - {claim: LDA and MLLT help, better: "*-lda", worse: "*-deltas"}
  - {claim: Pronunciations help, better: "*-pronunciations", worse: "*-lda"}
  - {claim: Speaker adaptation helps, better: "*-sat", worse: "*-pronunciations"}
