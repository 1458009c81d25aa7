"""Replace a file all at once, or not at all."""

from __future__ import annotations

import glob
import os
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path

from wearout.data.errors import InputError

#: A partial file untouched for this many seconds was left by a process that was killed.
ABANDONED = 3600


def write_atomically(path: Path, *parts: bytes | memoryview) -> None:
    """Write `parts` beside `path`, flush them to the disk, and only then take its name."""
    target = path.resolve()
    if not target.parent.is_dir() or target.is_dir():
        cause = "it is a folder" if target.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {path}: {cause}.")
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.????????.partial"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > ABANDONED:
                leftover.unlink()
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}; nothing was changed", str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
    # So that the new name outlasts a power cut. Windows and some shares cannot flush a folder.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
