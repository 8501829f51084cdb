"""Download one file so that it appears whole or not at all."""

import os
import re
import sys
from pathlib import Path

import pooch

from epijax.data.files import limits
from epijax.data.tables.table import read_table
from epijax.errors import InputError

_TIMEOUT_SECONDS = 30


class _SizeGuard:
    """Takes the place of pooch's progress bar, which is told the promised size and each block's."""

    total = 0

    def __init__(self, file: Path) -> None:
        self.file = file

    def update(self, _: int) -> None:
        if max(self.total, self.file.stat().st_size) > limits.FILE_BYTES:
            raise InputError(f"it is larger than the limit of {limits.FILE_BYTES:,} bytes")

    def reset(self) -> None:
        pass

    close = reset


def download(address: str, target: Path) -> None:
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    print(f"Downloading {address}", file=sys.stderr)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            guard = _SizeGuard(partial)
            downloader = pooch.HTTPDownloader(progressbar=guard, chunk_size=1 << 16, timeout=_TIMEOUT_SECONDS)
            with partial.open("wb") as stream:
                downloader(address, stream, None)
                stream.flush()
                os.fsync(stream.fileno())
            _check_whole(partial, guard.total)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, ValueError) as error:  # the errors of `requests` are OSErrors
        raise InputError(
            f"Could not download {address}: {_reason(error).replace(partial.name, 'the reply')}. "
            f"Try again, or get the file by hand and save it as {target}, or give its path in place of the "
            "name."
        ) from error


def _check_whole(file: Path, promised: int) -> None:
    """Publishers give no checksums, so the file must have its promised size and read as a table."""
    if file.stat().st_size < promised:
        raise InputError(f"only {file.stat().st_size:,} of {promised:,} bytes arrived")
    table = read_table(file)
    if not promised and not file.read_bytes().endswith(b"\n"):
        raise InputError("the reply stops inside a row, so it seems cut short")
    if not any(table.kind(column) in ("number", "date") for column in table.columns):
        raise InputError("the reply holds no data")


def _reason(error: Exception) -> str:
    from requests import exceptions

    if isinstance(error, exceptions.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, exceptions.ChunkedEncodingError):
        return "the transfer was cut short"
    if isinstance(error, exceptions.ConnectionError | exceptions.Timeout):
        return "no connection could be made or kept"
    return getattr(error, "strerror", None) or re.split(r"\. ", str(error))[0]
