"""The text that names a piece of code: `file.py:name` or `package.module:name`."""

from gyrelab.base.errors import InputError, brief

# Stands in a stored study for an object that existed only in the Python process that ran it.
PLACEHOLDER = "<python object>"


def is_reference(text: object) -> bool:
    if not isinstance(text, str):
        return False
    place, _, attribute = (part.strip() for part in text.rpartition(":"))
    return _is_dotted(attribute) and (is_file_name(place) or _is_dotted(place))


def is_file_name(place: str) -> bool:
    return place.lower().endswith(".py")


def split_reference(text: str) -> tuple[str, str]:
    """Give the file or module, and the name in it."""
    refuse_placeholder(text)
    if not is_reference(text):
        raise InputError(f"{brief(text)} must have the form file.py:name or package.module:name")
    place, _, attribute = text.rpartition(":")
    return place.strip().replace("\\", "/"), attribute.strip()


def placeholder(name: str) -> str:
    return f"{PLACEHOLDER} {name}"


def refuse_placeholder(value: object) -> None:
    if isinstance(value, str) and value.startswith(PLACEHOLDER):
        raise InputError(
            f"'{value.removeprefix(PLACEHOLDER).strip()}' was given as a Python object, which a "
            "file cannot hold. Run the study from Python again, or put the code in a file and "
            "name it as file.py:name"
        )


def _is_dotted(text: str) -> bool:
    return all(part.isidentifier() for part in text.split("."))
