"""The virtual testbed: real firmware on models of boards, radios and the air."""
