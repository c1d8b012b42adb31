"""The manner of articulation of a phone, read from its label. Boundaries are classed by it."""

import unicodedata
from collections.abc import Iterable

from tiedstate.lexicon.lexicon import GARBAGE, SILENCE
from tiedstate.tying.arpabet import arpabet_classes, is_arpabet

PAUSE, OTHER = "pause", "other"

_IPA = {
    "vowel": "aeiouyæøœɐɑɒɔɘəɚɛɜɝɞɤɨɪɯɵɶʉʊʌʏᵻᵿı@",
    "glide": "jwɥɰʋʍ",
    "liquid": "lrɫɭɹɺɻɽɾʀʎʙʟ",
    "nasal": "mnŋɱɲɳɴ",
    "stop": "bcdgkpqtɓɖɗɟɠɡɢʄʈʔʛʡ",
    "affricate": "ʣʤʥʦʧʨ",
    "fricative": "fhsvxzçðħɕɣɦɧɬɮɸʁʂʃʐʑʒʕʝβθχ",
}
_OF_LETTER = {letter: manner for manner, letters in _IPA.items() for letter in letters}


def manners(labels: Iterable[str]) -> dict[str, str]:
    """For the phones of one set: the ARPAbet, or else IPA, which Latin letters roughly follow."""
    phones = [SILENCE, GARBAGE, *sorted(set(labels) - {SILENCE, GARBAGE})]
    found = dict.fromkeys(phones, OTHER)
    if not is_arpabet(phones):
        return found | {phone: _in_ipa(phone) for phone in phones[2:] if phone.upper() != GARBAGE}
    classes = arpabet_classes(phones)
    found |= {phones[index]: "fricative" for index in classes["Glottal"]}
    return found | {phones[index]: manner for manner in _IPA for index in classes[manner.title()]}


def _in_ipa(phone: str) -> str:
    bare = (letter if letter in _OF_LETTER else unicodedata.normalize("NFD", letter)[0] for letter in phone)
    parts = [_OF_LETTER[letter] for letter in "".join(bare).lower() if letter in _OF_LETTER]
    if "vowel" in parts:
        return "vowel"
    if parts == ["stop", "fricative"] and "h" not in phone.lower():
        return "affricate"
    return parts[0] if parts else OTHER
