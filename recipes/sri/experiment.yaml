title: "SRI: phonetically tied mixtures"
about: |
  Trained on LibriSpeech train-clean-5, and decoded on an hour of dev-clean. The paper's PTM had 70,000 Gaussians, which
  five hours cannot train, so every size here is a seventh of the paper's. `ptm-all-weights` stores each weight that
  training left above zero. The next two runs keep 24 for each state, which is a tenth of a codebook. These three have
  the quick decode, so their WERs compare only with each other.
table: {corpus: librispeech, train: gaussians=10000}
columns: [words, wer, wer_interval, states, gaussians, weights, gaussians_per_frame, components_per_frame, real_time_factor]
runs:
  genone-36: recipe=genone stage.genones.size=36
  genone-128: recipe=genone stage.genones.size=128
  ptm: recipe=ptm
  ptm-sized-10000: recipe=ptm stage.phone_codebooks.sizes=variability
  ptm-sized-2000: recipe=ptm stage.phone_codebooks.sizes=variability stage.phone_codebooks.gaussians=2000
  ptm-narrow: recipe=ptm search.beam=150 search.word_beam=85 search.max_active=1200 search.max_word_ends=60 search.lattice_beam=50
  ptm-all-weights: {corpus: librispeech-quick, train: recipe=ptm stage.shared_mixtures.final_weights=null}
  ptm-averaged:
    corpus: librispeech-quick
    train: >-
      recipe=ptm stage.shared_mixtures.final_weights=null weights.method=average weights.top=24
      recipe.stages=[monophones,rough_triphones,rough_mixtures,seed_triphones,mixtures,phone_codebooks,shared_triphones,shared_mixtures,fewer_weights]
  ptm-zeroed:
    corpus: librispeech-quick
    train: >-
      recipe=ptm stage.shared_mixtures.final_weights=null weights.method=zero weights.top=24
      recipe.stages=[monophones,rough_triphones,rough_mixtures,seed_triphones,mixtures,phone_codebooks,shared_triphones,shared_mixtures,fewer_weights]
findings:
  - {claim: "Larger genones are no worse, within half a point", better: genone-128, worse: genone-36, within: 0.5, paper: 39.2 against 40.5}
  - {claim: Nor is a PTM, better: ptm, worse: genone-36, within: 0.5, paper: 39.6 against 40.5}
  - {claim: Sized codebooks keep the WER with a fifth of the Gaussians, better: ptm-sized-2000, worse: ptm, within: 0.5,
     paper: "39.3 with 12,758 against 39.6 with 69,732"}
  - {claim: A narrow search brings the PTM to no more than the genones' WER, better: ptm-narrow, worse: genone-36, within: 0.5}
  - {claim: It then computes half the Gaussians, better: ptm-narrow, worse: genone-36, measure: gaussians_per_frame, within: 0.5,
     paper: 4 against 8 times real time}
  - {claim: The sized PTM has the genones' WER too, better: ptm-sized-2000, worse: genone-36, within: 0.5}
  - {claim: It computes a fifth of the Gaussians, better: ptm-sized-2000, worse: genone-36, measure: gaussians_per_frame, within: 0.2,
     paper: 3 against 8 times real time}
  - {claim: Averaging down to a tenth of the weights costs at most 0.3 points, better: ptm-averaged, worse: ptm-all-weights, within: 0.3,
     paper: 39.7 against 39.6}
  - {claim: Zeroing does worse than averaging, better: ptm-averaged, worse: ptm-zeroed, paper: it cannot reach a tenth}
