"""HTK's text model files: macros, and the HMMs, states and Gaussians in them."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.interop.readers.files import UnsupportedError, require

_TOKEN = re.compile(r"""<[^<>\s]*>|~[a-zA-Z]|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|[^\s<]+""")
_REFUSED = {
    **dict.fromkeys(
        ("<FULLC>", "<LLTC>", "<XFORMC>", "<INVCOVAR>", "<LLTCOVAR>", "~i", "~c"), "full covariances"
    ),
    **dict.fromkeys(("<INPUTXFORM>", "<PARENTXFORM>", "<XFORM>", "~j", "~a", "~x"), "a linear transform"),
    **dict.fromkeys(("<POISSOND>", "<GAMMAD>", "<GEND>", "<DURATION>", "~d"), "a model of duration"),
    **{"<DPROB>": "discrete outputs", "<INVDIAGC>": "inverse variances", "<MSDINFO>": "HTS's streams"},
    **dict.fromkeys(("~r", "~b"), "a regression tree"),
}
_KIND = re.compile(r"<((?:MFCC|PLP|FBANK|MELSPEC|LPC|LPREFC|LPCEPSTRA|LPDELCEP|IREFC|USER)(?:_[A-Z0])*)>")


class Hmm(NamedTuple):
    """`matrix` has a row of entering, and a column of leaving."""

    states: list[int]
    matrix: Array


def unquoted(token: str) -> str:
    """HTK writes bytes outside ASCII in octal."""
    text = token[1:-1] if len(token) > 1 and token[0] == token[-1] in "\"'" else token
    if "\\" not in text:
        return text
    return re.sub(
        rb"\\([0-3][0-7]{2}|.)",
        lambda found: found[1] if len(found[1]) == 1 else bytes([int(found[1], 8)]),
        text.encode(),
    ).decode()


@dataclass
class Macros:
    """All that some files define.

    Attributes:
        widths: of the streams.
        gaussians: a mean and a variance each.
        states: for each stream, the weight of each of its `gaussians`.
        named: what each macro stands for, by its type and its name.
    """

    kind: str = "USER"
    widths: list[int] = field(default_factory=list)
    gaussians: list[tuple[Array, Array]] = field(default_factory=list)
    states: list[list[dict[int, float]]] = field(default_factory=list)
    named: dict[tuple[str, str], Any] = field(default_factory=dict)
    _tokens: list[str] = field(default_factory=list)  # those still to read, the next one last

    def read(self, text: str, name: str) -> None:
        """An HMM with no `~h` before it has the `name` of its file."""
        self._tokens = [
            "<END>",
            *(own.upper() if own[0] == "<" else own for own in reversed(_TOKEN.findall(text))),
        ]
        if refused := _REFUSED.keys() & self._tokens:
            raise UnsupportedError(_REFUSED[min(refused)])
        readers = {"~h": self._hmm, "~s": self._state, "~m": self._gaussian, "~t": self._matrix}
        readers |= dict.fromkeys(("~u", "~v", "~w"), self._vector)
        while len(self._tokens) > 1:
            if self._takes("~o"):
                self._options()
            elif self._tokens[-1] == "<BEGINHMM>":
                self.named["~h", name] = self._hmm()
            else:
                macro = self._tokens.pop()
                require(macro in readers, f"{macro[:20]} stands where a macro should")
                own = unquoted(self._tokens.pop())
                self.named[macro, own] = readers[macro]()

    def _options(self) -> None:
        while True:
            if kind := _KIND.fullmatch(self._tokens[-1]):
                self.kind, _ = kind[1], self._tokens.pop()
            elif self._takes("<STREAMINFO>"):
                self.widths = [self._integer() for _ in range(self._integer())]
            elif self._takes("<VECSIZE>"):
                self.widths = self.widths if sum(self.widths) == (size := self._integer()) else [size]
            elif self._takes("<HMMSETID>"):
                self._tokens.pop()
            elif not (self._takes("<NULLD>") or self._takes("<DIAGC>")):
                return

    def _hmm(self) -> Hmm:
        self._expect("<BEGINHMM>")
        self._options()
        self._expect("<NUMSTATES>")
        count, states = self._integer(), list[int]()
        self._options()
        while self._takes("<STATE>"):
            require(self._integer() == len(states) + 2, "an HMM's states are out of order")
            states.append(self._shared("~s", self._state))
        matrix = self._shared("~t", self._matrix)
        self._expect("<ENDHMM>")
        require(len(matrix) == count - 1 == len(states) + 1 > 1, "an HMM's transitions do not fit its states")
        return Hmm(states, matrix)

    def _state(self) -> int:
        counts = (
            [self._integer() for _ in self.widths] if self._takes("<NUMMIXES>") else [1] * len(self.widths)
        )
        if self._tokens[-1] in ("~w", "<SWEIGHTS>") and (self._shared("~w", self._vector) != 1).any():
            raise UnsupportedError("stream weights other than 1")
        streams = []
        for stream, count in enumerate(counts, 1):
            require(
                not self._takes("<STREAM>") or self._integer() == stream, "a state's streams are out of order"
            )
            weights = self._tied_mixture(count) if self._takes("<TMIX>") else {}
            while self._takes("<MIXTURE>"):
                _, weight = self._integer(), float(self._tokens.pop())
                gaussian = self._shared("~m", self._gaussian)
                weights[gaussian] = weights.get(gaussian, 0) + weight
            streams.append(weights or {self._shared("~m", self._gaussian): 1.0})
        self.states.append(streams)
        return len(self.states) - 1

    def _tied_mixture(self, count: int) -> dict[int, float]:
        """Weights over the macros NAME1 to NAMEcount. One that repeats is written once, as 0.1*3."""
        name, weights = unquoted(self._tokens.pop()), dict[int, float]()
        while len(weights) < count:
            weight, _, times = self._tokens.pop().partition("*")
            for _ in range(int(times or 1)):
                weights[self.named["~m", f"{name}{len(weights) + 1}"]] = float(weight)
        return weights

    def _gaussian(self) -> int:
        if self._takes("<RCLASS>"):
            self._integer()
        self.gaussians.append((self._shared("~u", self._vector), self._shared("~v", self._vector)))
        if self._takes("<GCONST>"):
            self._tokens.pop()
        return len(self.gaussians) - 1

    def _vector(self) -> Array:
        self._expect("<MEAN>", "<VARIANCE>", "<SWEIGHTS>")
        return self._reals(self._integer())

    def _matrix(self) -> Array:
        self._expect("<TRANSP>")
        size = self._integer()
        return self._reals(size * size).reshape(size, size)[:-1, 1:]

    def _shared(self, macro: str, read: Any) -> Any:
        return self.named[macro, unquoted(self._tokens.pop())] if self._takes(macro) else read()

    def _reals(self, count: int) -> Array:
        require(0 < count < len(self._tokens), "it ends too soon")
        values = np.array(self._tokens[: -count - 1 : -1], float)
        del self._tokens[-count:]
        return values

    def _integer(self) -> int:
        return int(self._tokens.pop())

    def _takes(self, token: str) -> bool:
        return self._tokens[-1] == token and bool(self._tokens.pop())

    def _expect(self, *tokens: str) -> None:
        found = self._tokens.pop()
        require(found in tokens, f"{found[:20]} stands where {tokens[0]} should")
