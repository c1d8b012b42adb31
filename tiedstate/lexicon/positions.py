"""Phones that are marked by their place in the word, as Kaldi's AH_B, AH_I, AH_E and AH_S are.

Our own trees ask about the place of the central phone, and need no marks. Kaldi's ask about that of its
neighbours too, so an imported model may keep them. Lexicons and alignments never show them.
"""

from collections import Counter
from collections.abc import Callable, Sequence

MARKS = ("_I", "_B", "_E", "_S")  # inside, first, last and alone


def unmarked(phones: Sequence[str]) -> tuple[str, ...]:
    """A phone whose name only happens to end in a mark keeps it."""
    stems = Counter(phone[:-2] for phone in phones if phone.endswith(MARKS))
    return tuple(phone[:-2] if phone.endswith(MARKS) and stems[phone[:-2]] > 2 else phone for phone in phones)


def speller(phones: Sequence[str]) -> Callable[[Sequence[str]], tuple[int, ...] | None]:
    """The function from a pronunciation to the numbers of its phones, or to None if `phones` lacks one."""
    numbers = {phone: number for number, phone in enumerate(phones)}

    def spelled(said: Sequence[str]) -> tuple[int, ...] | None:
        if not numbers.keys() >= set(said):
            marks = (MARKS[(place == 0) + 2 * (place == len(said) - 1)] for place in range(len(said)))
            said = [
                phone if phone in numbers else phone + mark for phone, mark in zip(said, marks, strict=True)
            ]
            if not numbers.keys() >= set(said):
                return None
        return tuple(map(numbers.__getitem__, said))

    return spelled
