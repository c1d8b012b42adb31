title: Learning curves
about: |
  Each recipe is trained on random utterances of LibriSpeech train-clean-5, from five minutes to all of it. Up to one
  hour, two hand settings stand beside each default. They are left out at five hours, where a run costs most. `smaller`
  doubles the MDL weight and the frames that a state needs, and halves the Gaussians. `larger` does the reverse. Every run
  is tuned and scored on eight development speakers (2,024 words) with narrow beams, so the WERs compare only with each
  other. A verdict of "holds" means that the default is clearly beaten.
  The tuning of `ptm-5h` moved its search to a language weight of 18.9, well above the 13.5 that it then chose. That
  probably added search errors, so its WER is likely too high.
tables:
  State-clustered: {corpus: librispeech-eight, name: state-clustered, halved: 0.5, doubled: 2}
  PTM: {corpus: librispeech-eight, train: recipe=ptm, name: ptm, halved: 0.2, doubled: 0.8}
  Best: {corpus: librispeech-eight, train: recipe=best, name: best, halved: 0.2, doubled: 0.8}
columns: [training_hours, states, gaussians, wer, wer_interval]
runs:
  "{name}-5min": data.fraction=0.0157
  "{name}-5min-smaller": >-
    data.fraction=0.0157 tying.stop.weight={doubled} tying.stop.min_occupancy=200
    stage.mixtures.size.gaussians_at_one_hour=4000 stage.mixtures.rule.min_frames=40
  "{name}-5min-larger": >-
    data.fraction=0.0157 tying.stop.weight={halved} tying.stop.min_occupancy=50
    stage.mixtures.size.gaussians_at_one_hour=16000 stage.mixtures.rule.min_frames=10
  "{name}-20min": data.fraction=0.063
  "{name}-20min-smaller": >-
    data.fraction=0.063 tying.stop.weight={doubled} tying.stop.min_occupancy=200
    stage.mixtures.size.gaussians_at_one_hour=4000 stage.mixtures.rule.min_frames=40
  "{name}-20min-larger": >-
    data.fraction=0.063 tying.stop.weight={halved} tying.stop.min_occupancy=50
    stage.mixtures.size.gaussians_at_one_hour=16000 stage.mixtures.rule.min_frames=10
  "{name}-1h": data.fraction=0.188
  "{name}-1h-smaller": >-
    data.fraction=0.188 tying.stop.weight={doubled} tying.stop.min_occupancy=200
    stage.mixtures.size.gaussians_at_one_hour=4000 stage.mixtures.rule.min_frames=40
  "{name}-1h-larger": >-
    data.fraction=0.188 tying.stop.weight={halved} tying.stop.min_occupancy=50
    stage.mixtures.size.gaussians_at_one_hour=16000 stage.mixtures.rule.min_frames=10
  "{name}-5h": ""
findings:
  - {claim: A hand setting wins at 5 minutes, better: "*-5min-*", worse: "*-5min"}
  - {claim: A hand setting wins at 20 minutes, better: "*-20min-*", worse: "*-20min"}
  - {claim: A hand setting wins at 1 hour, better: "*-1h-*", worse: "*-1h"}
