"""Checks that a zip of evidence holds exactly the files that the hub signed.

The zip lists the SHA-256 digest of each of its files, and the hub has signed that list. Nothing is
unpacked to disk, and the list is believed only after its signature has been checked.
"""

import hashlib
import zipfile
import zlib
from collections import Counter
from typing import BinaryIO, NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from app.access.receipts import DIGESTS_FILE, SIGNATURE_FILE, verify_digests

# A list of digests is far shorter than this. A longer one is cut here, and then fails its check.
_MOST_BYTES_READ_WHOLE = 64 * 1024 * 1024
_CHUNK_BYTES = 1024 * 1024
# `zipfile` raises these for a damaged or encrypted archive.
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeDecodeError)
_USUAL_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


class Signed(NamedTuple):
    """The id of the hub's key that signed, and the number of files in the signed list."""

    hub_key: str
    files: int


def verify_evidence(file: BinaryIO, hub_keys: list[Ed25519PublicKey]) -> Signed:
    """Raises ValueError with the reasons, unless one of `hub_keys` signed exactly these files."""
    try:
        with zipfile.ZipFile(file) as archive:
            return _verify(archive, hub_keys)
    except _UNREADABLE:
        raise ValueError("This is not a zip that can be read, or it has been altered.") from None


def _verify(archive: zipfile.ZipFile, hub_keys: list[Ed25519PublicKey]) -> Signed:
    if any(entry.compress_type not in _USUAL_METHODS for entry in archive.infolist()):
        raise ValueError("The zip is compressed in a way that the hub does not use.")
    _require_one_reading(archive)
    digests, signature = (_read(archive, name) for name in (DIGESTS_FILE, SIGNATURE_FILE))
    hub_key = verify_digests(digests, signature, hub_keys)
    lines = (line.split("  ", 1) for line in digests.decode().splitlines())
    signed = {name: digest for digest, name in lines}
    present = set(archive.namelist()) - {DIGESTS_FILE, SIGNATURE_FILE}
    faults = [f"{name} is missing." for name in signed if name not in present]
    for name in sorted(present):
        if name not in signed:
            faults.append(f"{name} has been added: the hub did not sign it.")
        elif _digest(archive, name) != signed[name]:
            faults.append(f"{name} has been changed.")
    if faults:
        raise ValueError("\n".join(faults))
    return Signed(hub_key, len(signed))


def _require_one_reading(archive: zipfile.ZipFile) -> None:
    """Refuses an archive from which another program could unpack other files than are checked."""
    entries = archive.infolist()
    for name, count in Counter(archive.namelist()).items():
        if count > 1:
            raise ValueError(f"{name} is in the zip more than once.")
    for entry in entries:
        if entry.filename != entry.orig_filename:
            raise ValueError(f"{entry.filename} has a second name in the zip.")
    if min((entry.header_offset for entry in entries), default=0):
        raise ValueError("Something has been added before the zip's first file.")


def _read(archive: zipfile.ZipFile, name: str) -> bytes:
    if name not in archive.namelist():
        raise ValueError(f"{name} is missing, so this is not evidence that the hub has signed.")
    with archive.open(name) as member:
        return member.read(_MOST_BYTES_READ_WHOLE)


def _digest(archive: zipfile.ZipFile, name: str) -> str:
    digest = hashlib.sha256()
    with archive.open(name) as member:
        while chunk := member.read(_CHUNK_BYTES):
            digest.update(chunk)
    return digest.hexdigest()
