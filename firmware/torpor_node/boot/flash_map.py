"""The blocks of a node's filesystem that are read and written raw, and what a slot holds.

littlefs takes eight times as long to read, and every write makes each later boot slower. So the
host reserves these blocks with placeholder files of one block each. littlefs never moves or
reads the data of a file that nobody opens, and keeps no checksum of it.

The loader has these numbers built in and is never updated: they hold until the next flashing.
"""

BLOCK_BYTES = 4096

JOURNAL_BLOCK = 4  # checkpoints
JOURNAL_BLOCKS = 4
SCRATCH_BLOCK = 8  # an update on its way
SCRATCH_BLOCKS = 8
FIRST_SLOT_BLOCK = 16
SLOT_BLOCKS = 20
SECOND_SLOT_BLOCK = FIRST_SLOT_BLOCK + SLOT_BLOCKS
END_BLOCK = SECOND_SLOT_BLOCK + SLOT_BLOCKS
# Readings that wait have a partition of their own, whose blocks are numbered from here on.
HISTORY_PARTITION = "history"
HISTORY_BLOCK = 8192
HISTORY_BLOCKS = 64

# A slot is a mark and then a program. Each field of the mark is written once between erases.
RANK_BYTES = 4  # at its start, big-endian. The lower rank runs; blank flash has the highest
REJECTED_AT = 4  # blank, or why this program is not to run
TRIAL_AT = 5  # blank until the program has proved itself, then 0
SIZE_AT = 8  # of the program, in four bytes, little-endian
DIGEST_AT = 12  # its SHA-256
BOOTS_AT = 44  # one byte is cleared for each boot on trial; then one bit for each crash
TRIAL_BOOTS = 64
MARK_BYTES = 128
BLANK = 0xFF

LARGEST_PROGRAM_BYTES = SLOT_BLOCKS * BLOCK_BYTES - MARK_BYTES

REJECTED_DAMAGED = 1
REJECTED_CRASHED = 2
REJECTED_HUNG = 3
REJECTED_UNANSWERED = 4
REJECTED_INSTALLER = 11  # those between are in torpor_core/wire/update_format.py

# A program is its version and the length of its table in two bytes each, the table, and its files.
# The table has, for each file: its path, a zero, and its offset and length in four bytes each.
PROGRAM_VERSION = 1
PROGRAM_HEADER_BYTES = 4
