"""The checkpoint file: a line of JSON for the header, then one for each replicate."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ifsens.common.typing import FilePath
from ifsens.errors import EstimateWarning, InputError, InputTypeError, warn
from ifsens.simulation.plan import Plan
from ifsens.simulation.records import QUANTITIES, Header, Record, count_scenarios
from ifsens.simulation.settings import FirstEncoder, SettingsEncoder, agree

_FORMAT = "ifsens-study"
_VERSION = 1
_OPENING = f'{{"format": "{_FORMAT}"'.encode()


class Checkpoint:
    """A file that only grows, so that a crash can harm no more than its last line."""

    def __init__(self, path: FilePath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputTypeError(f"checkpoint must be the name of a file; got {path!r}.")
        self.path = Path(path).expanduser().absolute()

    def read(self) -> tuple[Header | None, dict[int, Record]]:
        """Read the finished lines. A file without one has no header."""
        *lines, _unfinished = self._content().split(b"\n")
        if not lines:
            return None, {}
        header = self._header(lines[0])
        records = (self._record(line, number, header) for number, line in enumerate(lines[1:], 2))
        return header, {record.replicate: record for record in records}

    def resume(self, plan: Plan) -> tuple[Header | None, dict[int, Record]]:
        """Read the file, if there is one, and refuse it unless it belongs to this plan."""
        header, records = self.read() if self.path.exists() else (None, {})
        if header is None:
            return None, {}
        encoder = FirstEncoder() if header.spelling == FirstEncoder.version else SettingsEncoder()
        if differences := _differences(header.settings, encoder.settings_of(plan)):
            raise InputError(
                f"{self.path} holds another study: {differences}. Use the same settings, or "
                "another file. To read the stored study, use Study.from_checkpoint."
            )
        if isinstance(encoder, FirstEncoder) and encoder.unseen:
            warn(
                f"{self.path} was begun by a release of ifsens that kept no record of "
                f"{', '.join(sorted(encoder.unseen))}, which your functions read. If that has "
                "changed since, the stored replicates are stale: start a new checkpoint.",
                EstimateWarning,
            )
        return header, records

    def prepare(self) -> None:
        """Create the file, or cut off a last line that a crash left unfinished."""
        self._append(b"")
        content = self._content()
        if not content.endswith(b"\n"):
            os.truncate(self.path, content.rfind(b"\n") + 1)

    def write(self, entry: Header | Record) -> None:
        """Add one line, and hand it to the operating system at once."""
        mark = {"format": _FORMAT, "version": _VERSION} if isinstance(entry, Header) else {}
        self._append(json.dumps(mark | asdict(entry), allow_nan=False).encode() + b"\n")

    def _append(self, content: bytes) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(content)
        except OSError as error:
            raise InputError(
                f"Cannot write the checkpoint {self.path}: {error.strerror}. Name a file in a "
                "folder that exists and has room."
            ) from error

    def _content(self) -> bytes:
        try:
            content = self.path.read_bytes()
        except OSError as error:
            message = f"Cannot read the checkpoint {self.path}: {error.strerror}. Check the name."
            raise InputError(message) from error
        if not _OPENING.startswith(content[: len(_OPENING)]):
            raise InputError(
                f"{self.path} is not a checkpoint of ifsens, and was left as it is. Name another "
                "file."
            )
        return content

    def _header(self, line: bytes) -> Header:
        try:
            fields = json.loads(line)
            if (version := fields["version"]) == _VERSION:
                spelling = fields.get("spelling", FirstEncoder.version)
                return Header(fields["settings"], fields["scenarios"], fields["truth"], spelling)
        except (ValueError, KeyError) as error:
            message = f"The first line of {self.path} is damaged. Start again with another file."
            raise InputError(message) from error
        raise InputError(
            f"{self.path} has checkpoint format {version}, and this release of ifsens reads format "
            f"{_VERSION}. Upgrade ifsens."
        )

    def _record(self, line: bytes, number: int, header: Header) -> Record:
        try:
            record = Record(**json.loads(line))
            sizes = {len(table[name]) for table in record.estimates.values() for name in QUANTITIES}
            expected = set() if record.error else {count_scenarios(header.scenarios)}
            if sizes == expected:
                return record
        except (ValueError, TypeError, KeyError, AttributeError):
            pass
        raise InputError(
            f"Line {number} of {self.path} is damaged. Delete that line, and simulate() will run "
            "its replicate again."
        )


def _differences(stored: dict[str, Any], asked: dict[str, Any]) -> str:
    def shown(settings: dict[str, Any], name: str) -> str:
        return repr(settings[name]) if name in settings else "not given"

    absent = object()  # None is a value that a setting may have
    return "; ".join(
        f"{name} was {shown(stored, name)} and is now {shown(asked, name)}"
        for name in stored | asked
        if not agree(stored.get(name, absent), asked.get(name, absent))
    )
