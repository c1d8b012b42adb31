"""Word error rates, their confidence intervals and the significance of a difference."""
