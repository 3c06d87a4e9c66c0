"""How long an ESP32 at 160 MHz takes over things, in µs.

Fitted to stock MicroPython 1.28 in an emulator of the chip, unless marked as assumed.
docs/figures.md sets the result beside the emulator's figures.
"""

import wire

BOOT_SCRIPT_US = 1500  # the port's _boot.py, besides its flash reads and its collection

LITTLEFS_READ_US = 158  # each read that littlefs makes, with its own work on those bytes
LOOKUP_US = 100  # each search for a file, besides its reads
RAW_READ_US = 100
RAW_READ_NS_PER_BYTE = 170
LOAD_NS_PER_BYTE = 1500  # of an .mpy, before its top level runs
IMPORT_US = 1400  # with its search and its read, the least of modules then takes 2 ms
COMPILE_US = 4000
COMPILE_NS_PER_BYTE = 8000

# The interpreter runs from flash, through a cache of 1024 lines, and a miss takes 4 µs. An import
# fills that cache with other code. Until it is refilled, bytecode takes twice its time.
CACHE_REFILL_US = 1024 * 4

CALL_US = 1  # a plain call into the port, on top of the bytecode that makes it
PIN_READ_US = 6
OPERATION_US = {
    wire.PIN_INIT: 40,
    wire.PIN_WRITE: 7,
    wire.PIN_IRQ: 40,  # assumed, as are those from here on
    wire.DEEP_SLEEP_HOLD: 10,
    wire.RTC_WRITE: 15,
    wire.WATCHDOG: 20,
    wire.SERIAL_WRITE: 30,
    wire.ADC_READ: 60,
    wire.I2C_WRITE: 30,
    wire.I2C_READ: 30,
    wire.DEEP_SLEEP: 300,
}
SPI_US = 85  # a transfer, besides its bits
SPI_SETUP_US = 500  # to set the unit up, and again to let it go
SOFT_SPI_US = 10
SOFT_SPI_SETUP_US = 100  # assumed
SOFT_SPI_BYTE_US = 10
AES_US = 70
SHA256_US = 90
SHA256_NS_PER_BYTE = 100  # assumed
INFLATE_NS_PER_BYTE = 3000  # assumed
STRUCT_FIELD_US = 4  # assumed
POLL_US = 60  # assumed
FIRST_CALL_FACTOR = 5  # what a kind of call costs the first time in a boot, from cache misses

# The chip's objects are not the desktop's, so garbage is estimated from the work done.
GARBAGE_BYTES_PER_MS = 1000
HEAP_BYTES_PER_MPY_BYTE = 2

# CPython's bytecode is not counted, and it loads source. These stand in for both.
UNCOUNTED_WORK_US = 45  # with each call into the port
UNCOUNTED_CIPHER_US = 300  # and around each AES call
SOURCE_NS_PER_BYTE = 600
