"""The envelope of a saved study: format name, format version and checksum."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..arguments import is_integer
from ..errors import FacrerandError
from ..files.writing import FilePath, as_path, format_named_by, read_bytes, write_atomically
from ..version import __version__

FORMAT = "facrerand-study"
NEWEST_VERSION = 3


def _checksum(record: dict[str, Any]) -> str:
    """Over the values and not the bytes, so that new line endings or indentation do no harm."""
    content = {key: value for key, value in record.items() if key != "checksum"}
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return "sha256:" + hashlib.sha256(canonical.encode("ascii")).hexdigest()


def require_record_name(path: Path) -> None:
    if format_named_by(path) not in ("json", None):
        raise FacrerandError(f"A record is a JSON file, and {path} names another format. End its name in .json.")


@dataclass(frozen=True)
class Sealed:
    """A record's bytes, its checksum, and the release that made it."""

    content: bytes
    checksum: str
    package_version: str


def seal(study: dict[str, Any], version: int) -> Sealed:
    record = {"format": FORMAT, "format_version": version, "package_version": __version__, **study}
    record["checksum"] = _checksum(record)
    fields = [f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in record.items()]
    content = ("{\n" + ",\n".join(fields) + "\n}\n").encode("ascii")
    return Sealed(content, str(record["checksum"]), __version__)


def write(path: FilePath, record: Sealed, overwrite: bool) -> None:
    path = as_path(path)
    require_record_name(path)
    write_atomically(path, record.content, overwrite)


def read(path: FilePath) -> tuple[dict[str, Any], Sealed]:
    path = as_path(path)
    content = read_bytes(path)
    try:
        record = json.loads(content)
    except (ValueError, RecursionError):
        raise FacrerandError(
            f"{path} is damaged, or is not a saved study: it is not complete JSON. Restore it from a backup."
        ) from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise FacrerandError(f"{path} is not a saved study. Give the file that assignment.save() wrote.")
    version = record.get("format_version")
    if is_integer(version) and record["format_version"] > NEWEST_VERSION:
        raise FacrerandError(
            f"{path} has the newer format version {version}, and facrerand {__version__} reads up to "
            f"version {NEWEST_VERSION}. Upgrade facrerand."
        )
    if version not in range(1, NEWEST_VERSION + 1) or record.get("checksum") != _checksum(record):
        raise FacrerandError(
            f"{path} was edited or damaged after it was saved: its checksum does not match. Restore it from a backup."
        )
    return record, Sealed(content, record["checksum"], str(record.get("package_version")))
