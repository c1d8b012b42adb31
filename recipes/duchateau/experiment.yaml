title: "Duchateau and colleagues: decision trees for semi-continuous HMMs"
about: |
  One codebook of 10,000 Gaussians, trained on LibriSpeech train-clean-5. The first two runs decode an hour of dev-clean,
  and the others have the quick decode. The three criteria each grow one global tree of 4,000 states. Gaussians per frame
  include 123 of acoustic lookahead. The paper's figures are for three test sets of Resource Management.
table:
  corpus: librispeech
  train: gaussians=10000
columns: [words, wer, wer_interval, states, weights, gaussians_per_frame, selection_overhead_per_frame, real_time_factor]
runs:
  sc-hmm: recipe=sc_hmm
  sc-hmm-monophones: recipe=sc_hmm tying=monophones smoothing.max_weights=256 stage.shared_mixtures.final_weights=256 search.language_weight=9
  whole-pool: {corpus: librispeech-quick, train: recipe=sc_hmm}
  removal: {corpus: librispeech-quick, train: recipe=sc_hmm search.removal_threshold=4.5}
  hard-removal: {corpus: librispeech-quick, train: recipe=sc_hmm search.removal_threshold=3.3 search.selection_floor=18}
  overlap-tree:
    corpus: librispeech-quick
    train: recipe=sc_hmm tying/criterion=overlap tying.roots=global tying/stop=budget tying.stop.states=4000
  likelihood-tree:
    corpus: librispeech-quick
    train: recipe=sc_hmm tying/criterion=likelihood tying.roots=global tying/stop=budget tying.stop.states=4000
  entropy-tree:
    corpus: librispeech-quick
    train: recipe=sc_hmm tying/criterion=entropy tying.roots=global tying/stop=budget tying.stop.states=4000
findings:
  - {claim: Context dependence helps, better: sc-hmm, worse: sc-hmm-monophones, paper: 2.9/2.9/2.7 against 4.8/5.8/5.2}
  - {claim: Overlap beats likelihood, better: overlap-tree, worse: likelihood-tree, paper: 2.9/2.9/2.7 against 3.1/3.5/2.5}
  - {claim: Overlap beats entropy, better: overlap-tree, worse: entropy-tree, paper: 2.9/2.9/2.7 against 3.4/3.4/2.5}
  - {claim: Removal down to a tenth of the pool costs at most 0.3 points, better: removal, worse: whole-pool, within: 0.3}
  - {claim: So does removal down to a twentieth, better: hard-removal, worse: whole-pool, within: 0.3, paper: "no loss, with 553 of 10,740"}
