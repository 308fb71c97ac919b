"""Decoding files, and comparing names as people type them."""

import codecs
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, suggestion
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.library_errors import recognised

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WORD_BEYOND_ASCII = re.compile(rb"(?<![@-z])[@-z]*[\x80-\xff][@-{}-\xff]*")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
_BYTES_TO_SNIFF = 2**24
_OTHER_SCRIPT_SHARE = 0.55
_SUPERSETS = {"shift_jis": "cp932", "gb2312": "gb18030", "euc-kr": "cp949", "big5": "cp950"}


def fold(name: object) -> str:
    """A name without its case, accents and spacing: `Año Escolar` matches `ano_escolar`."""
    letters = unicodedata.normalize("NFKD", str(name).casefold())
    plain = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return re.sub(r"[\s_]+", "_", plain).strip("_")


def printable(text: str) -> str:
    """Text with a space for each character that XML, and so QGIS and Excel, cannot hold."""
    return _UNPRINTABLE.sub(" ", text)


def words_of(name: str) -> str:
    """A folded column name, in which `SchoolType (name)` and `school:type` are `school_type`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|:", "_", name)
    return fold(spaced).removesuffix("_(name)")


def find_file(written: str, folder: Path, key: str) -> Path:
    """Resolve a path as the user wrote it, with either kind of slash. It must exist.

    Args:
        written: The path of a file or folder.
        folder: What a relative path starts from.
        key: The setting or option that gave it, for the message.
    """
    path = folder / Path(written.strip().replace("\\", "/")).expanduser()
    try:
        if path.exists():
            return path
        siblings = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        siblings = []
    hint = suggestion(path.name, siblings)
    problem = Message(
        "{path}: file not found. Correct {key}, or put the file there.", path=path, key=key
    )
    # A list of all the folder's files would be no help.
    if hint.startswith("Did you mean"):
        problem += " " + hint
    raise InputError(problem)


def unreadable(path: Path, error: OSError) -> InputError:
    """The message for a file that the system will not let us read."""
    return InputError(
        Message(
            "{path}: cannot be read ({error}). Check that it is a file, and close any program that "
            "has it locked.",
            path=path,
            error=recognised(error.strerror),
        )
    )


def read_bytes(path: Path) -> bytes:
    """A file's content, or a plain message."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise unreadable(path, error) from None


def is_utf8(content: bytes) -> bool:
    """Whether bytes are valid UTF-8, which text in another encoding hardly ever is."""
    try:
        content.decode("utf-8")
    except UnicodeError:
        return False
    return True


def guess_encoding(content: bytes, label: str, findings: Findings) -> str:
    """The encoding of text that states none and is not UTF-8, with a note that says which.

    Args:
        content: The file's bytes.
        label: What messages call the file.
        findings: Receives any warning, and what is assumed.
    """
    words = b" ".join(dict.fromkeys(_WORD_BEYOND_ASCII.findall(content[:_BYTES_TO_SNIFF])))
    # Accented letters stand among plain ones, where other scripts make whole words.
    if sum(byte > 127 for byte in words) > max(_OTHER_SCRIPT_SHARE * len(words), 3):
        import chardet

        name = chardet.detect(words)["encoding"] or ""
        name = _SUPERSETS.get(name.lower(), name)
        with suppress(UnicodeError, LookupError):
            content.decode(name)
            findings.assume(
                "encoding_detected",
                "{file} is not UTF-8, and seems to be {encoding}. If names look wrong, set its "
                "`encoding`.",
                file=label,
                encoding=name,
            )
            return name
    findings.assume(
        "windows_encoding",
        "{file} is not UTF-8, and was read as Windows-1252. "
        "If names look wrong, set its `encoding`.",
        file=label,
    )
    return "cp1252"


def _with_strays_mended(content: bytes, label: str, findings: Findings) -> bytes:
    """UTF-8 text with any few bytes of Windows-1252 converted. Other text stays as it is."""
    text = content.decode("utf-8", "surrogateescape")
    strays = [found.start() for found in _STRAY_BYTE.finditer(text)]
    sound = len(text) - len(text.encode("ascii", "ignore")) - len(strays)
    # Other encodings hold valid UTF-8 here and there by chance.
    if sound < len(strays) * (1 if len(strays) < 3 else 2):
        return content
    findings.warn(
        "stray_bytes",
        "{file} is UTF-8, but for some letters that were read as Windows-1252, the first in line "
        "{line}.",
        file=label,
        line=text[: strays[0]].count("\n") + 1,
    )
    return _STRAY_BYTE.sub(
        lambda found: found[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    ).encode()


def decode(content: bytes, label: str, findings: Findings, encoding: str | None = None) -> str:
    """A file's text, decoded by its byte-order mark, its stated encoding, or else its content.

    Args:
        content: The file's bytes.
        label: What messages call the file.
        findings: Receives any warning, and what is assumed.
        encoding: The encoding that the user stated, if any.
    """
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    encoding = marked or encoding
    start = content[:400]
    if not encoding and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding in (None, "utf-8-sig") and not is_utf8(content):
        content = _with_strays_mended(content, label, findings)
    encoding = encoding or (
        "utf-8" if is_utf8(content) else guess_encoding(content, label, findings)
    )
    with suppress(UnicodeError, LookupError):
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" not in text:
            return text
    raise InputError(
        Message(
            "{file}: cannot be read as {encoding} text. Save it as UTF-8, or set its `encoding`.",
            file=label,
            encoding=encoding,
        )
    )
