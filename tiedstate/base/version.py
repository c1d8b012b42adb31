"""The release, which packaging reads too."""

VERSION = "0.1.0"
