"""The ways in which English reads out numbers and signs.

Each function lists readings, the usual one first. A reading is lower-case words with spaces between them.
"""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence

Readings = list[str]

MAX_READINGS = 12
MONTHS = """january february march april may june july august september october november
    december""".split()  # noqa: SIM905

_SMALL = """zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen
    sixteen seventeen eighteen nineteen""".split()  # noqa: SIM905
_TENS = dict(enumerate(["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"], 2))
_POWERS = {10**12: "trillion", 10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}
_MAX_DIGITS = 15
_ORDINALS = {
    **{"one": "first", "two": "second", "three": "third", "five": "fifth"},
    **{"eight": "eighth", "nine": "ninth", "twelve": "twelfth"},
}
_SCALES = {
    "k": "thousand",
    "m": "million",
    "mn": "million",
    "b": "billion",
    "bn": "billion",
    "tn": "trillion",
}
_CURRENCIES = {  # one, several, and the same of the hundredth part
    "$": ("dollar", "dollars", "cent", "cents"),
    "€": ("euro", "euros", "cent", "cents"),
    "£": ("pound", "pounds", "penny", "pence"),
    "₹": ("rupee", "rupees", "paisa", "paise"),
    "¥": ("yen", "yen", "sen", "sen"),
}
_SIGNS = {
    "&": ["and"],
    "%": ["percent", "per cent"],
    "‰": ["per mille", "per thousand"],
    "+": ["plus"],
    "=": ["equals", "is", "equal", "is equal to"],
    "@": ["at"],
    "#": ["number", "hash", "hash tag", "pound", "sharp"],
    "№": ["number"],
    "§": ["section", "paragraph"],
    "°": ["degrees", "degree"],
    "°c": ["degrees celsius", "degrees", "degrees centigrade", "degrees c", "degree celsius"],
    "°f": ["degrees fahrenheit", "degrees", "degrees f", "degree fahrenheit"],
    "×": ["times", "by"],
    "÷": ["divided by"],
    "±": ["plus or minus", "plus minus"],
    "≈": ["approximately", "about", "is approximately"],
    "≠": ["is not equal to", "does not equal"],
    "≤": ["less than or equal to", "is less than or equal to", "at most"],
    "≥": ["greater than or equal to", "is greater than or equal to", "at least"],
    "²": ["squared", "two", ""],  # or a footnote's mark
    "³": ["cubed", "three", ""],
    "¢": ["cents", "cent"],
    ".": ["point", "dot", ""],
    ",": ["", "point"],
    ":": ["to", ""],
    "-": ["to", "", "through", "minus"],
    "/": ["", "slash", "over"],
    " ": [""],
    "'": [""],
    **{sign: [names[1], names[0]] for sign, names in _CURRENCIES.items()},
}
_ALSO_MARKS = "#+=@"  # transcribers write pauses, overlaps and laughter with these
_UNITS = {
    **{"mm": "millimeter", "cm": "centimeter", "m": "meter", "km": "kilometer", "mi": "mile"},
    **{"mg": "milligram", "g": "gram", "kg": "kilogram", "lb": "pound", "lbs": "pound", "oz": "ounce"},
    **{"ml": "milliliter", "l": "liter", "min": "minute", "h": "hour", "hr": "hour", "hrs": "hour"},
    **{"ms": "millisecond", "kb": "kilobyte", "mb": "megabyte", "gb": "gigabyte", "kw": "kilowatt"},
}
_OTHER_UNITS = {
    "ft": ["feet", "foot"],
    "hz": ["hertz"],
    "mph": ["miles per hour", "miles an hour"],
    "x": ["times", "by"],
    "p": ["pence"],
}
_MAX_SPELLED = 4  # letters
_LONE_UNIT = re.compile(r"(?!mm|ms)[^aeiou]{2,}")  # one that could be no word
_ROMAN = re.compile(r"(?=..)(?!X+$)(X{0,3})(IX|IV|V?I{0,3})")  # "XXX" marks what could not be understood
_ROMAN_ONES = ["", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"]
_AMOUNT = r"\d{1,3}(?:,\d{3})+(?!\d)(?:\.\d+)?|\d+(?:\.\d+)?"
_SCALE = "|".join([*_POWERS.values(), *sorted(_SCALES, key=len, reverse=True)])
_LETTERS = re.compile(r"[^\W\d_²³]+(?:'[^\W\d_]+)*")


def read_out(token: str, is_word: Callable[[str], bool]) -> Readings:
    """The readings of a token such as "$5.50", "21st" or "R&D". There are none if it has an unknown sign.

    Args:
        is_word: whether the lexicon has a run of letters, which otherwise may be spelled out.
    """
    if roman := _ROMAN.fullmatch(token):
        number = _cardinal(10 * len(roman[1]) + _ROMAN_ONES.index(roman[2]))
        return [number, f"the {_ordinal(number)}", _ordinal(number)]
    if token.isalpha():
        is_unit = _LONE_UNIT.fullmatch(token.lower()) and _unit(token.lower())
        return _letters(token.lower(), is_word, follows_number=True) if is_unit else []
    return _in_turn(*_parts(_simplified(token), is_word))


def _parts(text: str, is_word: Callable[[str], bool]) -> Iterator[Readings]:
    """The readings of each number, run of letters and sign."""
    place, has_digits = 0, any(map(str.isdigit, text))
    while place < len(text):
        for pattern, read in _FORMS:
            if match := re.compile(pattern).match(text, place):
                yield read(*match.groups(""))
                break
        else:
            match = _LETTERS.match(text, place)
            if match:
                yield _letters(match[0], is_word, follows_number=text[:place][-1:].isdigit())
            elif not has_digits and place == 0 and text[1:2].isalpha():  # a tag, as in "%hesitation"
                yield ["", *_SIGNS.get(text[0], [])]
            else:
                yield _SIGNS.get(text[place], []) + [""] * (not has_digits and text[place] in _ALSO_MARKS)
        place = match.end() if match else place + 1


def _simplified(token: str) -> str:
    text = re.sub(r"(?<=\d)\s(?=\d{3})", ",", token.lower())
    text = re.sub("[¼-¾⅐-⅞℃℉]", lambda sign: f" {unicodedata.normalize('NFKD', sign[0])}", text)
    return re.sub("[‒–−]", "-", text).replace("⁄", "/").lower()


def _in_turn(*parts: Sequence[str]) -> Readings:
    """One reading of each part after the other. Those that stray least from the usual come first."""
    ranked = [(0, "")]
    for part in parts:
        longer = ((rank + own, f"{said} {words}") for rank, said in ranked for own, words in enumerate(part))
        ranked = sorted(longer, key=lambda reading: reading[0])[:MAX_READINGS]
    return _distinct(" ".join(said.split()) for _, said in ranked)


def _distinct(*readings: Iterable[str]) -> Readings:
    return list(dict.fromkeys(itertools.chain(*readings)))


def _cardinal(number: int, conjunction: str = "") -> str:
    if number < len(_SMALL):
        return _SMALL[number]
    if number < 100:
        return _TENS[number // 10] + (f" {_SMALL[number % 10]}" if number % 10 else "")
    power = next(power for power in _POWERS if power <= number)
    count, rest = divmod(number, power)
    words = [_cardinal(count, conjunction), _POWERS[power]]
    if rest:
        words += [conjunction if rest < 100 else "", _cardinal(rest, conjunction)]
    return " ".join(filter(None, words))


def _ordinal(cardinal: str) -> str:
    return re.sub(r"\w+$", lambda last: _ORDINALS.get(last[0], f"{re.sub('y$', 'ie', last[0])}th"), cardinal)


def _plural(words: str) -> str:
    return re.sub("x$", "xe", re.sub("y$", "ie", words)) + "s"


def _digits(digits: str) -> Readings:
    said = " ".join(_SMALL[int(digit)] for digit in digits)
    return _distinct([said.replace("zero", "oh"), said])


def _in_pairs(number: int) -> str:
    """As a year or a room is said: "nineteen oh five", "two twenty"."""
    high, low = divmod(number, 100)
    ending = "hundred" if not low else f"oh {_SMALL[low]}" if low < 10 else _cardinal(low)
    return f"{_cardinal(high)} {ending}"


def _amount(text: str) -> Readings:
    """A quantity, as opposed to a year or a code."""
    whole, _, decimals = text.replace(",", "").partition(".")
    if len(whole) > _MAX_DIGITS:
        return _digits(whole + decimals)
    number = int(whole or 0)
    readings = [_cardinal(number), _cardinal(number, "and")]
    if 1000 < number < 10_000 and number // 100 % 10:
        hundreds, rest = f"{_cardinal(number // 100)} hundred", number % 100
        readings += (
            [f"{hundreds} and {_cardinal(rest)}", f"{hundreds} {_cardinal(rest)}"] if rest else [hundreds]
        )
    if number >= 100 and readings[0].startswith("one "):
        readings += [f"{article}{said[4:]}" for article in ("a ", "") for said in (readings[1], readings[0])]
    readings = _distinct(readings)
    if not decimals:
        return readings
    after = _distinct(_digits(decimals), [_cardinal(int(decimals))] if len(decimals) == 2 else [])
    before = readings if number else ["zero", "", "oh", "nought"] if whole else ["", "zero"]
    halves = _in_turn(readings, ["and a half"]) if number and decimals == "5" else []
    return _in_turn(before, ["point"], after) + halves


def _number(text: str) -> Readings:
    if not text.isdecimal():
        return _amount(text)
    if len(text) > _MAX_DIGITS:
        return _digits(text)
    if text.startswith("0") and len(text) > 1:
        doubled = [said.replace("oh oh", "double oh") for said in _digits(text)]
        return _distinct(_digits(text), doubled, _amount(text))
    number = int(text)
    pairs = [_in_pairs(number)] if 100 < number < 10_000 and number % 1000 else []
    is_year = 1100 <= number < 2000 or 2010 <= number < 2100
    return _distinct(pairs if is_year else [], _amount(text), pairs, _digits(text))


def _ordinals(text: str) -> Readings:
    said = [_ordinal(amount) for amount in _amount(text) if not amount.startswith("a ")]
    is_day = len(text) <= 2
    return said + _in_turn(["the"], said) + ([f"the {said[0]} of", f"{said[0]} of"] if is_day else [])


def _day(text: str) -> Readings:
    return _ordinals(text) + _amount(text)


def _plurals(text: str) -> Readings:
    decades = list(map(_plural, _number(text)[:2]))
    return (
        decades
        if text.endswith("0") and len(text) > 2
        else [decades[0], *_in_turn(_amount(text), ["seconds"])]
    )


def _money(sign: str, low: str, amount: str, scale: str = "") -> Readings:
    """The singular is for "a five dollar bill"."""
    one, several, one_part, parts = _CURRENCIES[sign]
    whole, _, decimals = amount.partition(".")
    if low or scale or len(decimals) not in (0, 2):
        start = _in_turn(_amount(low), ["to"]) if low else [""]
        return _in_turn(start, _amount(amount), [_SCALES.get(scale, scale)], [several, one, ""])
    units, cents = _amount(whole), int(decimals or 0)
    names = [one] if whole == "1" else [several, one]
    named = _in_turn(units, names) + ([f"a {one}"] if whole == "1" else [])
    if not cents:
        return _distinct(
            named, units, [_in_pairs(int(whole))] if len(whole) == 3 and int(whole) > 100 else []
        )
    change = f"{_cardinal(cents)} {one_part if cents == 1 else parts}"
    if not whole.strip("0"):
        return [change, *_in_turn(_amount(amount), [several])]
    return _distinct(
        _in_turn(named, [f"and {change}", _cardinal(cents), change])[:8],
        _in_turn(units[:2], _number(decimals)[:1]),
        _in_turn(_amount(amount)[:1], [several]),
    )


def _time(hours: str, minutes: str) -> Readings:
    hour, minute = int(hours), int(minutes)
    names = _distinct([_cardinal(hour), _cardinal(hour % 12 or 12)])
    if not minute:
        return _in_turn(names, ["o'clock", "", "hundred"])
    count = min(minute, 60 - minute)
    counts = {15: ["quarter", "a quarter"], 30: ["half"]}.get(count, [_cardinal(count)])
    relation = f"past {names[-1]}" if minute <= 30 else f"to {_cardinal(hour % 12 + 1)}"
    score = f"{names[0]} to {_cardinal(minute)}"
    return [*_in_turn(names, _number(minutes)[:1]), *_in_turn(counts, [relation]), score]


def _month_and_day(month: str, day: str) -> Readings:
    if not (1 <= int(month) <= 12 and 1 <= int(day) <= 31):
        return []
    name, ordinal = MONTHS[int(month) - 1], _ordinal(_cardinal(int(day)))
    return [f"{name} {ordinal}", f"the {ordinal} of {name}", f"{ordinal} of {name}", f"{name} the {ordinal}"]


def _date(first: str, second: str, year: str) -> Readings:
    days = itertools.zip_longest(_month_and_day(first, second), _month_and_day(second, first))
    named = _distinct(filter(None, itertools.chain(*days)))
    return _in_turn([*named[:4], f"{_cardinal(int(first))} {_cardinal(int(second))}"], _number(year)[:2])


def _fraction(whole: str, above: str, below: str) -> Readings:
    top, bottom = _cardinal(int(above)), _cardinal(int(below))
    others = [f"{top} {bottom}", f"{top} over {bottom}", f"{top} out of {bottom}", f"{top} slash {bottom}"]
    if not (0 < int(above) < int(below) <= 10 or int(below) in (16, 32, 100)):
        return _in_turn(_number(whole) if whole else [""], others + _month_and_day(above, below)[:2])
    names = {"two": ["half"], "four": ["quarter", "fourth"]}.get(bottom, [_ordinal(bottom)])
    said = _in_turn(["one", "a", ""], names) if top == "one" else [f"{top} {name}s" for name in names]
    if whole:
        return _in_turn(_amount(whole), ["and"], said)
    return [*said, *_in_turn(["and"], said[:2]), *others[:3], *_month_and_day(above, below)[:1]]


def _unit(letters: str) -> Readings:
    return [f"{_UNITS[letters]}s", _UNITS[letters]] if letters in _UNITS else _OTHER_UNITS.get(letters, [])


def _letters(letters: str, is_word: Callable[[str], bool], follows_number: bool) -> Readings:
    units = [*_unit(letters), *filter(None, [_SCALES.get(letters)])] if follows_number else []
    spelled = [" ".join(letters)] if len(letters) <= _MAX_SPELLED and letters.isalpha() else []
    whole = [letters] if is_word(letters) or not spelled else []
    return _distinct(units, spelled if len(letters) <= 2 else [], whole, spelled)


_SIGN = f"([{''.join(_CURRENCIES)}])"
_END = r"(?![^\W_])"
# At each place in a token, the first pattern that matches is read. Its groups are the function's arguments.
_FORMS: list[tuple[str, Callable[..., Readings]]] = [
    (
        rf"{_SIGN} ?(?:({_AMOUNT})-[{''.join(_CURRENCIES)}]?)?({_AMOUNT}|\.\d+)(?: ?({_SCALE}){_END})?",
        _money,
    ),
    (rf"({_AMOUNT}){_SIGN}", lambda amount, sign: _money(sign, "", amount)),
    (r"(\d{4})-(\d\d)-(\d\d)$", lambda year, month, day: _date(month, day, year)),
    (r"(\d\d?)[./-](\d\d?)[./-](\d{4})$", _date),
    (r"(\d\d?)/(\d\d?)/(\d\d)$", _date),
    (r"([01]?\d|2[0-4])(?::|\.(?=\d\d[ap]m))([0-5]\d)(?!\d)", _time),
    (r"(?:(\d{1,3}) )?(\d{1,3})/(\d{1,3})(?![\d/])", _fraction),
    (r"(\d\d?)\(th\)", _day),
    (rf"(\d[\d,]*)(?:st|nd|rd|th){_END}", _ordinals),
    (rf"(\d+)'?s{_END}", _plurals),
    (rf"({_AMOUNT})(?=[%°¢])", _amount),
    (rf"({_AMOUNT}|(?<![^\s-])\.\d+)", _number),
    (r"\.(?=[a-z])", lambda: ["dot"]),
    (r"^-", lambda: ["minus", "negative", ""]),
    (rf"(°[cf]){_END}", _SIGNS.__getitem__),
]
