"""Updates by radio: fetching one, installing it, and trying the new program."""
