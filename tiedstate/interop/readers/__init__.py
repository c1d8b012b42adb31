"""Reading the models of Kaldi, Montreal Forced Aligner, Sphinx and HTK."""
