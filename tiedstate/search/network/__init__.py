"""The search network: a lexical prefix tree of triphone HMMs, with language-model lookahead."""
