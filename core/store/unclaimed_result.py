"""The result of a user's own pipeline, which has no launcher of ours to hold a claim while it runs.

The output is claimed twice, each time for a moment: when the pipeline is made, and to publish.
"""

import contextlib
import json
from dataclasses import dataclass

from sketchbound.errors import SketchboundError
from sketchbound.files.folder import Folder
from sketchbound.store.manifest import Manifest, read_ours
from sketchbound.store.outputs import Outputs
from sketchbound.store.workplace import Workplace


@dataclass(frozen=True)
class UnclaimedResult:
    """A result's folder that was checked, but is not held against other jobs."""

    root: Folder
    workplace: Workplace
    overwrite: bool

    @classmethod
    def at(cls, url: str, overwrite: bool) -> "UnclaimedResult":
        """Return the result to be written at `url`, or refuse the location as a build would."""
        with Outputs(overwrite=overwrite) as outputs:
            return cls(outputs.result(url).root, outputs.workplace(None), overwrite)

    @property
    def staging(self) -> Folder:
        return self.root / self.workplace.name

    def finish(self, manifest: Manifest) -> None:
        """Publish and clean up in one step, which a runner may repeat."""
        with Outputs(overwrite=True, resume=contextlib.nullcontext(self.workplace)) as outputs:
            result, listed = outputs.result(self.root.url), json.loads(manifest.encode())["files"]
            is_there = (read_ours(self.root) or {}).get("files") == listed
            if read_ours(self.staging):
                result.inspect(self.overwrite or is_there, ())
                result.add(manifest)
                outputs.publish()
            elif not is_there:
                raise SketchboundError(
                    f"{self.root}: another build wrote here meanwhile; nothing was published"
                )
