"""Patches to Beam's internals, each with its reason. If Beam changes, a patch is left out."""

from collections.abc import Iterator
from contextlib import contextmanager

from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.worker import statesampler

SAMPLING_MS = 10


@contextmanager
def quick_state_sampler() -> Iterator[None]:
    """Make Beam's state sampler wake every `SAMPLING_MS` milliseconds.

    Each local stage ends by waiting for the sampler to wake, which takes up to 200 ms and has no
    option: 0.3 s of a build whose stages take seconds.
    """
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
    """Pipeline options that make each of their views only once.

    Beam asks for a view at every transform, and builds a parser for each: 0.2 s of a build. A view
    is kept only if it shares its values with these options, and so cannot go stale.
    """

    def view_as(self, cls: type) -> PipelineOptions:
        views = self.__dict__.setdefault("_views", {})
        view = views[cls] if cls in views else super().view_as(cls)
        if vars(view).get("_all_options", view) is vars(self).get("_all_options"):
            views[cls] = view
        return view
