"""Audio and transcripts, in any layout, become utterances."""
