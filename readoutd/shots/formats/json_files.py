"""Open JSON and JSON lines: decode the text, within limits. `json_arrays` finds the arrays in it."""

import io
import json
import re
from typing import Any

from readoutd.errors import DataError
from readoutd.files import OR_CP1252, encoding_of
from readoutd.shots.formats.json_arrays import TOO_DEEP, JsonArrays
from readoutd.shots.variable import Contents

MAX_BYTES = 256 * 2**20
MAX_CONTAINERS = 8_000_000
"""Lists and objects. Python needs some 100 bytes for each, however few the file does."""

_BLANK = re.compile(r"(?:[\s\ufeff]++|(?:#|//|```)[^\n\r]*+)*+")
"""What may stand before and after a value: space, and lines of comment."""
_SURELY_JSON = re.compile(r'\{|(\[\s*)+(\{|"[^"\n]*"\s*,)')
_SUFFIXES = {".json", ".jsonl", ".ndjson"}


def read_json(stream: io.BufferedIOBase, suffixes: list[str]) -> Contents | None:
    """The variables of a JSON file whose name ends in ``suffixes``; None if it is no JSON.

    A printed array and a table under a ``[title]`` begin with a bracket too. They are left to the reader of tables.
    """
    encoding = encoding_of(head := stream.read(4096))
    start = _BLANK.sub("", head.decode(encoding, "replace"), count=1)
    if not start.startswith(("{", "[")):
        return None
    sure = bool(_SURELY_JSON.match(start) or _SUFFIXES & {suffix.lower() for suffix in suffixes[-2:]})
    if stream.seek(0, io.SEEK_END) > MAX_BYTES:
        if not sure:
            return None
        raise DataError(f"it is over the limit for JSON, {MAX_BYTES // 2**20} MiB; save its arrays with numpy.savez")
    stream.seek(0)
    text = stream.read().decode(encoding, OR_CP1252).rstrip("\x1a \t\r\n")
    try:
        documents = _documents(text)
    except json.JSONDecodeError as error:
        if not sure and not (error.pos == len(text) and re.match(r"\[\s*\[", start)):
            return None
        raise _syntax_error(error) from error
    if len(documents) > 1 and not sure:
        return None
    arrays = JsonArrays(documents[0] if len(documents) == 1 else documents)
    return Contents("JSON" if len(documents) == 1 else "JSON lines", arrays.variables, arrays.skipped)


def _documents(text: str) -> list[Any]:
    """Each value of a text that holds one or more."""
    if text.count("[") + text.count("{") > MAX_CONTAINERS:
        raise DataError(
            f"it has over {MAX_CONTAINERS:,} lists and objects, the limit; save its arrays with numpy.savez"
        )
    decoder, documents, position = json.JSONDecoder(object_pairs_hook=_object, strict=False), [], 0
    while (position := _BLANK.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        if text[position] not in "{[":
            raise json.JSONDecodeError("Expecting the end, an object or a list", text, position)
        try:
            document, position = decoder.raw_decode(text, position)
        except RecursionError:
            raise DataError(TOO_DEEP) from None
        except (json.JSONDecodeError, DataError):
            raise
        except ValueError as error:
            raise DataError(
                "it has a number of thousands of digits, so it is damaged; copy or save it again"
            ) from error
        documents.append(document)
    return documents


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object as a dict. Python would keep the last value of a repeated key, and drop the others in silence."""
    merged = dict(pairs)
    if len(merged) < len(pairs):
        for key, value in pairs:
            if value != merged[key]:
                raise DataError(f"an object has the key {key[:60]!r} twice, with different values; rename one")
    return merged


def _syntax_error(error: json.JSONDecodeError) -> DataError:
    rest = error.doc[error.pos : error.pos + 40]
    if error.msg.startswith("Unterminated") or re.fullmatch(r"[-+.\w]{0,9}", rest):
        return DataError(
            f"the JSON is cut off on line {error.lineno:,}, after {len(error.doc):,} characters; copy or save it again"
        )
    if rest.startswith("\0"):
        return DataError(
            f"the JSON is cut off or damaged on line {error.lineno:,}, which has zero bytes; copy it again"
        )
    return DataError(
        f"it is not valid JSON at line {error.lineno:,}, column {error.colno:,} ({error.msg.lower()}, but found "
        f"{rest[:20]!r}); mend it there, or save it again with json.dump"
    )
