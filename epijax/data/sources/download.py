"""Download one file so that it appears whole or not at all."""

import os
import re
import sys
import time
from pathlib import Path

import requests

from epijax.data.files import limits
from epijax.data.sources.pinned import fingerprint
from epijax.data.tables.table import read_table
from epijax.errors import InputError

_TIMEOUT_SECONDS = 30
_PAUSES_SECONDS = (1, 2, 4, 8)
_LONGEST_PAUSE_SECONDS = 60


def download(address: str, target: Path, expected: str | None = None) -> None:
    """`expected` is the file's fingerprint, if it is known."""
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    print(f"Downloading {address}", file=sys.stderr)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with _request(address) as reply:
                _save(reply, partial)
            _check_whole(partial, reply, expected)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, ValueError) as error:  # the errors of `requests` are OSErrors
        raise InputError(
            f"Could not download {address}: {_reason(error).replace(partial.name, 'the reply')}. "
            f"Try again, or get the file by hand and save it as {target}, or give its path in place of the "
            "name."
        ) from error


def _request(address: str) -> requests.Response:
    """The server's reply, asked for again after a pause while the server is busy or at fault."""
    for pause in (*_PAUSES_SECONDS, None):
        reply = requests.get(address, stream=True, timeout=_TIMEOUT_SECONDS)
        if reply.ok:
            break
        reply.close()
        if pause is None or not (reply.status_code == 429 or reply.status_code >= 500):
            raise InputError(f"the server answered {reply.status_code} {reply.reason}")
        asked = reply.headers.get("Retry-After", "")
        seconds = min(max(pause, int(asked) if asked.isdecimal() else 0), _LONGEST_PAUSE_SECONDS)
        print(f"The server answered {reply.status_code}; trying again in {seconds} s", file=sys.stderr)
        time.sleep(seconds)
    return reply


def _save(reply: requests.Response, file: Path) -> None:
    with file.open("wb") as stream:
        for block in reply.iter_content(1 << 16):
            stream.write(block)
            limits.refuse_over("it", stream.tell(), limits.FILE_BYTES, "bytes or more")
        stream.flush()
        os.fsync(stream.fileno())


def _check_whole(file: Path, reply: requests.Response, expected: str | None) -> None:
    """A reply with a length or in chunks fails as it is read if it is cut short. Any other must end a row."""
    table = read_table(file)
    is_framed = "Content-Length" in reply.headers or "chunked" in reply.headers.get("Transfer-Encoding", "").lower()
    if not is_framed and not file.read_bytes().endswith((b"\n", b"PAR1")):
        raise InputError("the reply stops inside a row, so it seems cut short")
    if not any(table.kind(column) in ("number", "date") for column in table.columns):
        raise InputError("the reply holds no data")
    if expected and fingerprint(file) != expected:
        raise InputError("the reply is not the vintage that was asked for")


def _reason(error: Exception) -> str:
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the transfer was cut short"
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "no connection could be made or kept"
    return getattr(error, "strerror", None) or re.split(r"\. ", str(error))[0]
