"""The claim on the folder of a stored result, which opens whole at every moment of its move."""

import posixpath
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sketchbound.errors import InputError
from sketchbound.store.claims import Claim, replaced_nothing
from sketchbound.store.manifest import HIDDEN, NAME, Manifest, read_ours
from sketchbound.store.publication import Move
from sketchbound.store.tables import INPUTS, OUR_NAMES

_OURS = (NAME, *OUR_NAMES)
_STAND_IN = "stand-in.json"


@dataclass
class ResultClaim(Claim):
    """The claim on a stored result's folder. Its files are staged under their final names."""

    def inspect(self, overwrite: bool, resumed: Sequence[Move]) -> None:
        """Refuse a folder that is not empty, unless it holds a result that may be overwritten."""
        names = [name for name in self.root.names() if not name.startswith((HIDDEN, f".{NAME}"))]
        if names and read_ours(self.root) is None:
            raise InputError(
                f"{self.root}: is not empty and holds no sketchbound result that can be "
                "recognised, so it is left alone; name a new folder, or empty this one"
            )
        if names and not (overwrite or replaced_nothing(resumed)):
            raise InputError(f"{self.root}: already holds a result; replace it with --overwrite")

    def earlier(self) -> tuple[str, ...]:
        """Return the names of the files and folders of the result that is there now."""
        return tuple(name for name in self.root.names() if name in _OURS)

    def add(self, manifest: Manifest) -> None:
        """Take the staged files that `manifest` lists, and stage the manifest and its stand-in."""
        listed = {INPUTS: manifest.listed_inputs.file} if manifest.listed_inputs else {}
        self.files = {name: (name, each.bytes) for name, each in (manifest.files | listed).items()}
        with self._create(NAME) as stream:
            stream.write(manifest.encode())
        pointing = replace(manifest, staged_in=posixpath.basename(self.staging.url))
        self.staging.put(_STAND_IN, pointing.encode())

    def move(self) -> Move:
        return replace(self._move(NAME, self.earlier()), stand_in=_STAND_IN)
