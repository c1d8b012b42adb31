# The frame's log energy, and that of each mel bin. The columns are correlated, so use a recipe with LDA.
kind: fbank
sample_rate: null  # null: that of the corpus, up to 16 kHz
mel_bins: 23
low_frequency: 20.0
high_frequency: null
window: povey
window_seconds: 0.025
hop_seconds: 0.010
pre_emphasis: 0.97
dither: 1.0
normalise: speaker
normalise_on: speech  # all: pauses count toward the mean and variance too
normalise_variance: null  # null: true if the median utterance lasts from 5 to 60 seconds
