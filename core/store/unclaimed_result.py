"""The result of a pipeline that has no launcher of ours, and so nothing to hold its claim.

The output is claimed twice for a moment: when the pipeline is made, and to publish.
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
    root: Folder
    workplace: Workplace
    overwrite: bool

    @classmethod
    def at(cls, url: str, overwrite: bool) -> "UnclaimedResult":
        """Refuses a place that a build would refuse."""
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
