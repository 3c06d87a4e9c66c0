"""How much a node's store of readings holds."""

CELL_BYTES = 512  # a page in flash, with its header
CELLS_IN_A_BLOCK = 8
SPARE_CELLS = 2 * CELLS_IN_A_BLOCK  # a ring with no more than these empty is full
PAGE_BYTES = 464  # of records
RECORD_FORMAT = "<BII"  # flags and length, counter, time in ticks; the packed reading follows
RECORD_HEAD_BYTES = 9
PAGE_SPAN_MS = 55 * 60_000  # a loss of power takes the open page with it
