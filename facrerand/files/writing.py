"""Writes that either happen whole or leave what was there."""

import os
import secrets
import stat
from contextlib import suppress
from functools import partial
from pathlib import Path

from ..errors import FacrerandError

FilePath = str | os.PathLike[str]

# The suffixes by which a program would expect a certain format. Any text may be called .txt or .log.
_SUFFIXES = {
    "csv": ".csv",
    "html": ".html .htm",
    "json": ".json",
    "latex": ".tex .ltx",
    "markdown": ".md .markdown .qmd .rmd",
    "other": ".doc .docx .odt .rtf .pages .pdf .ps .epub .ppt .pptx .odp .xls .xlsx .xlsm .xlsb .ods .numbers .tsv "
    ".dta .sav .zsav .por .sas7bdat .xpt .rds .rdata .parquet .feather .ipynb .xml .yaml .yml .rst .typ "
    ".png .jpg .jpeg .gif .svg .tif .tiff .eps .zip .gz .bz2 .xz",
}


def format_named_by(path: Path) -> str | None:
    """The format that a file's suffix promises: "other" for one that is not ours, None if it promises none."""
    return next((form for form, suffixes in _SUFFIXES.items() if path.suffix.lower() in suffixes.split()), None)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise FacrerandError(f"Expected the path of a file; got a {type(path).__name__}.")
    return Path(path).expanduser()


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise FacrerandError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def require_free(path: Path, overwrite: bool) -> None:
    if not overwrite and os.path.lexists(path):
        raise FacrerandError(
            f"{path} already exists. Choose another name, or replace it with overwrite=True "
            "(--overwrite on the command line)."
        )
    if path.is_dir() or not path.parent.is_dir():
        raise FacrerandError(f"Cannot write {path}: it is a folder, or its folder does not exist.")


def write_atomically(path: Path, content: bytes, overwrite: bool) -> None:
    require_free(path, overwrite)
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        # A record that was private stays private, from the draft's first byte.
        mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else None
        with open(draft, "xb", opener=partial(os.open, mode=0o666 if mode is None else mode)) as file:
            if mode is not None:
                with suppress(OSError):  # Memory sticks and shared drives have no permissions to set.
                    os.chmod(draft, mode)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not overwrite:
            try:
                os.link(draft, target)  # Unlike a rename, this fails if the name was taken meanwhile.
                return
            except OSError:
                require_free(path, overwrite)  # Otherwise the disk has no links, as on memory sticks.
        os.replace(draft, target)
        _flush_folder(target.parent)
    except OSError as error:
        raise FacrerandError(f"Cannot write {path}: {error.strerror}. Nothing was changed.") from None
    finally:
        draft.unlink(missing_ok=True)


def _flush_folder(folder: Path) -> None:
    """So that a new name outlasts a power cut. Not every system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
