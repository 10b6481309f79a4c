"""The rule for every writer: replace only what slplink wrote for the same purpose, and what nobody has edited since.

A hidden list in each folder holds the purpose and a digest of each file that slplink has written there.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from slplink.errors import FileInUseError, InputError, SlplinkError
from slplink.storage.open_files import remove
from slplink.storage.records import as_bytes, make_folder, write

LIST_NAME = ".slplink-files.json"
ADVICE = "Choose another place to write to, or pass --overwrite (in Python, overwrite=True)."
Content = str | bytes


@dataclass(frozen=True)
class OwnFiles:
    """The files that slplink writes into a folder for one purpose.

    Attributes:
        kind: what they are, such as "an export".
        source: a digest that tells two things of that kind apart, such as the exports of two runs.
        advice: what a refusal tells the user to do.
    """

    folder: Path
    kind: str
    source: str = ""
    advice: str = ADVICE

    def write(self, files: Mapping[str, Content], overwrite: bool = False) -> None:
        """Write some files. If one of them must not be replaced, none is written."""
        if not overwrite:
            self.refuse_others([name for name, content in files.items() if not self.holds(name, content)])
        make_folder(self.folder)
        self.note(files)  # first, so that a crash leaves no file of ours that the list does not know
        in_use = []
        for name, content in files.items():
            try:
                write(self.folder / name, content)
            except FileInUseError as error:
                in_use.append(error)
        if in_use:
            raise in_use[0]

    def write_each(self, files: Iterable[tuple[str, Content]], overwrite_unlisted: bool = False) -> None:
        """Write each file that can be written. Then raise the error of the first file that could not."""
        errors = []
        for name, content in files:
            try:
                self.write({name: content}, overwrite_unlisted and name not in self.listed())
            except (InputError, FileInUseError) as error:
                errors.append(error)
        if errors:
            raise SlplinkError(str(errors[0]))

    def refuse_others(self, names: Iterable[str]) -> None:
        """Refuse if one of these files exists, and is not ours to replace."""
        entries = self._entries()
        others = [name for name in names if (self.folder / name).exists() and not self._is_ours(name, entries)]
        if not others:
            return
        entry = entries.get(others[0])
        if entry is None:
            cause = "exists, and slplink has no record of having written it"
        elif not self._is_unedited(others[0], entry):
            cause = "has been edited since slplink wrote it"
        else:
            cause = f"belongs to {entry['kind']}" + " of another run" * (entry["kind"] == self.kind)
        more = f" {', '.join(others[1:])} would be replaced too." if others[1:] else ""
        raise InputError(f"{self.folder / others[0]} {cause}.{more} {self.advice}")

    def note(self, files: Mapping[str, Content]) -> None:
        """Record these contents as ours. A file that is ours now stays so, in case it cannot be replaced."""
        entries = self._entries()
        for name, content in files.items():
            digests = [self._digest_of(name)] if self._is_ours(name, entries) else []
            entries[name] = {"kind": self.kind, "source": self.source, "digests": [digest(content), *digests]}
        self._store(entries)

    def holds(self, name: str, content: Content) -> bool:
        """Return whether a file has this content already, so that writing it would lose nothing."""
        return self._digest_of(name) == digest(content)

    def listed(self) -> set[str]:
        """Return the names of all files that slplink has written here, for any purpose."""
        return set(self._entries())

    def recorded(self, any_source: bool = False) -> list[str]:
        """Return the names of the files that were written for this purpose, and still exist."""
        entries = self._entries()
        present = sorted(path.name for path in self.folder.iterdir() if path.name in entries) if entries else []
        of_this_kind = [name for name in present if entries[name]["kind"] == self.kind]
        return [name for name in of_this_kind if any_source or entries[name]["source"] == self.source]

    def remove_unedited(self, names: Iterable[str]) -> list[Path]:
        """Delete those of some recorded files that nobody has edited, and return the others."""
        entries, edited = self._entries(), []
        for name in names:
            if self._is_unedited(name, entries[name]):
                remove([self.folder / name])
                del entries[name]
                self._store(entries)
            else:
                edited.append(self.folder / name)
        return edited

    def _is_ours(self, name: str, entries: dict[str, Any]) -> bool:
        entry = entries.get(name)
        same_purpose = entry and (entry["kind"], entry["source"]) == (self.kind, self.source)
        return bool(same_purpose) and self._is_unedited(name, entries[name])

    def _is_unedited(self, name: str, entry: dict[str, Any]) -> bool:
        return self._digest_of(name) in entry["digests"]

    def _digest_of(self, name: str) -> str:
        """Return the digest of a file, or an empty text if it cannot be read."""
        try:
            return digest((self.folder / name).read_bytes())
        except OSError:
            return ""

    def _entries(self) -> dict[str, Any]:
        """Return the list. Without a readable list, no file counts as ours."""
        try:
            entries = json.loads((self.folder / LIST_NAME).read_bytes())
            return {
                name: {"kind": str(entry["kind"]), "source": entry["source"], "digests": list(entry["digests"])}
                for name, entry in entries.items()
            }
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return {}

    def _store(self, entries: dict[str, Any]) -> None:
        if entries:
            write(self.folder / LIST_NAME, json.dumps(entries, indent=1))
        else:
            remove([self.folder / LIST_NAME])


def digest(content: Content) -> str:
    """Return a digest that ignores the kind of line end, since Git changes that on Windows."""
    return hashlib.sha256(as_bytes(content).replace(b"\r\n", b"\n")).hexdigest()[:32]
