# Every phone is a left-to-right chain of states_per_phone states.
# An HMM is {arcs: [the states that may follow state 0, ...], entry: [0]}. The number after the last state leaves it.
speech: null
silence: null  # null: as speech
garbage: null  # null: as silence
short_pause: null  # a second way through a pause
classes: []  # each is an HMM with its phones, such as {phones: [P, T, K], arcs: [[0, 1], [1, 2]]}
transitions: phone  # or tied_state: what the probabilities belong to
scale: 1.0  # of the log probabilities of skips, and in alignment of pronunciations and pauses
