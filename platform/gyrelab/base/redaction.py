"""Keep passwords and tokens out of all that is shown or stored."""

import os
import re
from urllib.parse import quote, unquote

_MASK = "***"
_SECRET_WORD = r"(?:token|passw(?:or)?d|pwd|secret|api[_-]?key|access[_-]?key|signature)"
# Greedy up to the last @, since people leave @ and / in passwords unescaped.
_USER_INFO = re.compile(r"(?<=://)(?:[^\s/@:]*:\S*|[^\s/@]+)@")
_BARE_USER_INFO = re.compile(r"(?<![^\s='\"])[\w.-]+:(?!//)[^\s@'\"]+@(?=[\w.-]+[:/]|[\w-]+\.\w)")
_QUERY_SECRET = re.compile(rf"(?<=[?&])[\w.-]*{_SECRET_WORD}=([^\s&]*)&?", re.IGNORECASE)
_NAMED_SECRET = re.compile(
    rf"({_SECRET_WORD}=|--[\w-]*{_SECRET_WORD} |Bearer )(?!\*\*\*)[^\s&'\"]+", re.IGNORECASE
)
_SECRET_VARIABLE = re.compile(rf"^(?!(OLD)?PWD$).*{_SECRET_WORD}$", re.IGNORECASE)
_SHORTEST_SECRET = 8  # masking shorter ones wherever they occur would mangle ordinary words

_noted_secrets: set[str] = set()


def redact(text: str) -> str:
    """Mask credentials in addresses and options, and known secrets wherever they stand."""
    known = {value for name, value in os.environ.items() if _SECRET_VARIABLE.search(name)}
    known |= _noted_secrets | _secrets_in(os.environ.get("MLFLOW_TRACKING_URI", ""))
    for secret in sorted(known, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, _MASK)
    if "@" in text:
        text = _BARE_USER_INFO.sub(f"{_MASK}@", _USER_INFO.sub(f"{_MASK}@", text))
    return _NAMED_SECRET.sub(rf"\1{_MASK}", text)


def storable(text: str) -> str:
    """Take out secrets, and the characters that Parquet and PostgreSQL refuse."""
    return redact(text).encode(errors="backslashreplace").decode().replace("\0", "\\0")


def is_secret_variable(name: str) -> bool:
    return bool(_SECRET_VARIABLE.search(name))


def note_secrets_of(address: str) -> None:
    """Have `redact` mask this address's credentials from now on."""
    _noted_secrets.update(_secrets_in(address))


def without_credentials(address: str) -> str:
    """Give an address that still says where the server is, and is safe to store."""
    if address.startswith("sqlite:"):
        return address
    return _QUERY_SECRET.sub("", _USER_INFO.sub("", address)).rstrip("?&")


def _secrets_in(address: str) -> set[str]:
    found = set(_QUERY_SECRET.findall(address))
    if user_info := _USER_INFO.search(address):
        found.add(user_info.group()[:-1].split(":", 1)[-1])
    return {form for secret in found for form in (secret, unquote(secret), quote(secret, safe=""))}
