"""Phonetic classes of the ARPAbet, with the extra symbols of TIMIT and Sphinx dictionaries."""

from collections.abc import Sequence

from tiedstate.model.tying import FIRST_SPEECH_PHONE

_STRESS_NAMES = {"0": "Unstressed", "1": "PrimaryStress", "2": "SecondaryStress"}
_VOWELS = "IY IH IX EY EH AE AA AH AX AO OW UH UW UX AY AW OY ER AXR"
_CONSONANTS = "P B T D K G DX Q CH JH F V TH DH S Z SH ZH HH HV M N NG EM EN ENG NX L EL R W WH Y"

# Broad classes come first: of questions that part a node's contexts alike, the first is asked.
_CLASSES = {
    "Vowel": _VOWELS,
    "Consonant": _CONSONANTS,
    "Sonorant": f"{_VOWELS} M N NG EM EN ENG NX L EL R W Y",
    "Vocalic": f"{_VOWELS} L EL R W Y",
    "Obstruent": "P B T D K G Q CH JH F V TH DH S Z SH ZH",
    "Voiceless": "P T K Q CH F TH S SH HH WH",
    "VoicedConsonant": "B D G DX JH V DH Z ZH HV M N NG EM EN ENG NX L EL R W Y",
    "VoicedObstruent": "B D G JH V DH Z ZH",
    "SonorantConsonant": "M N NG EM EN ENG NX L EL R W Y",
    "Closure": "P B T D K G Q CH JH M N NG EM EN ENG",
    "Stop": "P B T D K G DX Q",
    "Fricative": "F V TH DH S Z SH ZH",
    "Nasal": "M N NG EM EN ENG NX",
    "Approximant": "L EL R W WH Y",
    "Labial": "P B F V M EM W WH",
    "Coronal": "T D DX CH JH TH DH S Z SH ZH N EN NX L EL R",
    "CoronalObstruent": "T D CH JH TH DH S Z SH ZH",
    "Alveolar": "T D DX S Z N EN NX",
    "Velar": "K G NG ENG",
    "Palatal": "CH JH SH ZH Y",
    "Sibilant": "S Z SH ZH CH JH",
    "FrontVowel": "IY IH EY EH AE",
    "CentralVowel": "IX AH AX ER AXR",
    "BackVowel": "AA AO OW UH UW UX",
    "HighVowel": "IY IH IX UH UW UX",
    "MidVowel": "EY EH AH AX OW ER AXR",
    "LowVowel": "AE AA AO AY AW",
    "Rounded": "AO OW OY UH UW UX W WH",
    "UnroundedVowel": "IY IH IX EY EH AE AA AH AX AY AW ER AXR",
    "TenseVowel": "IY EY AA AO OW UW UX AY AW OY",
    "LaxVowel": "IH IX EH AE AH AX UH",
    "Diphthong": "EY AY OY AW OW",
    # A diphthong shows its left neighbour one quality and its right neighbour another.
    "EndsFront": "IY EY AY OY Y",
    "EndsRound": "UW UX OW AW W",
    "EndsDark": "OW AW AO UH W L EL",
    "StartsLow": "AE AA AY AW",
    "StartsBack": "AO OW OY W WH",
    "StartsMidFront": "IH EY EH",
    "HighFront": "IY IH IX Y",
    "LowFront": "EH AE",
    "LowBack": "AA AO",
    "HighBack": "UH UW UX",
    "Reduced": "AH AX IH IX",
    "Rhotic": "R ER AXR",
    "Liquid": "L EL R",
    "Glide": "W WH Y",
    "Dark": "L EL W",
    "VoicedStop": "B D G",
    "VoicelessStop": "P T K",
    "VoicedFricative": "V DH Z ZH",
    "VoicelessFricative": "F TH S SH",
    "WeakFricative": "F V TH DH",
    "LabialObstruent": "P B F V",
    "Bilabial": "P B M EM",
    "AlveolarClosure": "T D DX N EN NX",
    "AlveolarObstruent": "T D S Z",
    "PostAlveolar": "SH ZH CH JH",
    "LabialStop": "P B",
    "AlveolarStop": "T D DX",
    "VelarStop": "K G",
    "Affricate": "CH JH",
    "Labiodental": "F V",
    "Dental": "TH DH",
    "AlveolarFricative": "S Z",
    "Glottal": "HH HV Q",
}
_SYMBOLS = f"{_VOWELS} {_CONSONANTS}".split()

# A lexicon may add a few noises of its own. Other alphabets share only the one-letter consonants.
_MIN_ARPABET_SHARE = 0.85


def _symbol(phone: str) -> str:
    """The phone in upper case, without a vowel's stress digit."""
    bare = phone[:-1].upper()
    return bare if phone[-1:] in _STRESS_NAMES and bare in _VOWELS.split() else phone.upper()


def is_arpabet(phones: Sequence[str]) -> bool:
    symbols = {_symbol(phone) for phone in phones[FIRST_SPEECH_PHONE:]}
    known = symbols.intersection(_SYMBOLS)
    return len(known) >= _MIN_ARPABET_SHARE * len(symbols) and not known.isdisjoint(_VOWELS.split())


def arpabet_classes(phones: Sequence[str]) -> dict[str, frozenset[int]]:
    """Classes by name, as indices into `phones`. Some may be empty."""
    speech = {index: _symbol(phones[index]) for index in range(FIRST_SPEECH_PHONE, len(phones))}

    def having(symbols: str) -> frozenset[int]:
        wanted = set(symbols.split())
        return frozenset(index for index, symbol in speech.items() if symbol in wanted)

    pauses = frozenset(range(FIRST_SPEECH_PHONE))
    classes = {name: having(symbols) for name, symbols in _CLASSES.items()}
    classes |= {"NonSpeech": pauses, "VoicelessOrPause": classes["Voiceless"] | pauses}
    for digit, name in _STRESS_NAMES.items():
        classes[name] = frozenset(index for index in classes["Vowel"] if phones[index].endswith(digit))
    return classes | {f"Any{symbol}": having(symbol) for symbol in _SYMBOLS if len(having(symbol)) > 1}
