"""Where we reach into Beam, and why."""

from apache_beam.options.pipeline_options import PipelineOptions


class OptionsWithCachedViews(PipelineOptions):
    """Beam asks for a view at every transform, and builds a parser for each: 0.2 s of a build.
    One is kept only if it shares its values with the whole, and so cannot go stale."""

    def view_as(self, cls: type) -> PipelineOptions:
        views = self.__dict__.setdefault("_views", {})
        view = views[cls] if cls in views else super().view_as(cls)
        if vars(view).get("_all_options", view) is vars(self).get("_all_options"):
            views[cls] = view
        return view
