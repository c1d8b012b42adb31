"""File names for utterance ids, which may hold anything."""

import hashlib
import re

_UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|%\ud800-\udfff]|^[. ]|[. ]\Z')
_WINDOWS_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|\Z)")
_MAX_BYTES = 200  # file systems allow 255, and a suffix follows
_HASH_DIGITS = 16


def safe_file_name(id: str) -> str:
    """A name, without suffix, that stays inside its folder. Different ids get different names.

    An ordinary id is its own name. Other characters are escaped as in a URL: "a/01" gives "a%2F01".
    """
    name = _UNSAFE.sub(lambda match: _escaped(match[0]), id) or "%"
    if _WINDOWS_DEVICE.match(name):
        name = _escaped(name[0]) + name[1:]
    encoded = name.encode()
    if len(encoded) <= _MAX_BYTES:
        return name
    start = encoded[: _MAX_BYTES - _HASH_DIGITS - 2].decode(errors="ignore")
    return f"{start}%~{hashlib.sha256(encoded).hexdigest()[:_HASH_DIGITS]}"


def _escaped(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode(errors="surrogatepass"))
