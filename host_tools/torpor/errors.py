"""The one exception type for failures that are not bugs."""


class TorporError(Exception):
    """Something that the user can mend. The message names the cause and the cure."""
