# The hidden states of a speech model. A model of the hub needs the extra `pretrained`.
_target_: tiedstate.features.pretrained.Pretrained
name: facebook/wav2vec2-base-960h  # on the Hugging Face hub, a folder, or a torchaudio pipeline such as HUBERT_BASE
layer: 6
dims: 96  # the states are reduced to so many columns; null keeps all
