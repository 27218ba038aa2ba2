"""The names by which `compare` still claims and publishes its folder, on top of `Outputs`."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sketchbound.files.folder import Folder
from sketchbound.files.locations import size_of
from sketchbound.store.claims import COMPARISON, FolderClaim, Kind
from sketchbound.store.outputs import Outputs

__all__ = ["COMPARISON", "Finished", "claimed", "publish"]


@dataclass(frozen=True)
class OutputFolder:
    outputs: Outputs
    claim: FolderClaim

    @property
    def staging(self) -> Folder:
        return self.claim.staging

    def check_free(self, names: Sequence[str]) -> None:
        self.claim.expect(names)


@contextlib.contextmanager
def claimed(
    kind: Kind, name: str, overwrite: bool, inputs: Sequence[str]
) -> Iterator[OutputFolder]:
    with Outputs(inputs, overwrite=overwrite) as outputs:
        yield OutputFolder(outputs, outputs.folder(name, kind))


@dataclass(frozen=True)
class Finished:
    folder: OutputFolder
    files: Mapping[str, str]
    summary: Mapping[str, Any]


def publish(finished: Sequence[Finished]) -> None:
    [output] = finished
    for name, url in output.files.items():
        output.folder.claim.add(name, url, size_of(url) or 0)
    output.folder.claim.write_summary(output.summary)
    output.folder.outputs.publish()
