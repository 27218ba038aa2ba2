"""What sketchbound raises and warns."""

import errno

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""The errors of a full disk."""


class SketchboundError(Exception):
    """A failure with a message that is meant for the user."""


class InputError(SketchboundError, ValueError):
    """A wrong call or bad input. The one-line message names the place and the remedy."""


class SketchboundWarning(UserWarning):
    """The answer is usable, but the user should know something about it."""
