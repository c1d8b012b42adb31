"""Models and features for HTK."""
