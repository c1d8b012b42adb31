# The cepstra of filters that are evenly spaced in hertz. mel_bins is their number.
defaults:
  - mfcc
  - _self_

kind: lfcc
cepstra: 20
mel_bins: 40
