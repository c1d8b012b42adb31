"""Word lattices: best paths, n-best lists, confidences and rescoring."""
