"""Where we reach into Beam, and why. If Beam changes, the patch is left out."""

from collections.abc import Iterator
from contextlib import contextmanager

from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.worker import statesampler

SAMPLING_MS = 10


@contextmanager
def quick_state_sampler() -> Iterator[None]:
    """Each local stage ends by waiting for Beam's state sampler to wake, which takes up to 200 ms
    and has no option."""
    create = statesampler.StateSampler.__init__
    usual = getattr(create, "__defaults__", None)
    if usual != (getattr(statesampler, "DEFAULT_SAMPLING_PERIOD_MS", None),):
        yield
        return
    create.__defaults__ = (SAMPLING_MS,)
    try:
        yield
    finally:
        create.__defaults__ = usual


class OptionsWithCachedViews(PipelineOptions):
    """Beam asks for a view at every transform, and builds a parser for each: 0.3 s of a build."""

    def view_as(self, cls: type) -> PipelineOptions:
        views = self.__dict__.setdefault("_views", {})
        if cls not in views:
            views[cls] = super().view_as(cls)
        return views[cls]
