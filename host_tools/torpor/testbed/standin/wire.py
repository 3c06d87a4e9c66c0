"""Messages between an interpreter and the testbed.

The interpreter sends operations, each stamped with its virtual time. It holds them back until it
reaches one that needs a reply (those from ASKING on), and then sends the batch and waits.
"""

BATCH_FORMAT = "<I"
OPERATION_FORMAT = "<BqiH"  # code, time in µs, argument, length of the data that follow
OPERATION_BYTES = 15
REPLY_FORMAT = "<BBqqiH"  # flags, pin and time of an edge, time now, value, length of the data
REPLY_BYTES = 24
INLINE_BYTES = 24  # every reply has room for this much data, to save a second read

HALT = 1  # flags of a reply: the chip has stopped, and the interpreter must drop the firmware
INPUT_WAITING = 2
CTRL_C = 4
EDGE = 8
MORE_EDGES = 16

PIN_INIT = 0  # argument: GPIO; data: mode, pull, level, hold, each UNCHANGED if not given
PIN_WRITE = 1  # argument: 2 × GPIO + level
PIN_IRQ = 2  # argument: GPIO; data: trigger
DEEP_SLEEP_HOLD = 3
SPI_INIT = 4  # argument: 1 if done in software; data: SCK, MOSI and MISO
SPI_WRITE = 5
RTC_WRITE = 6
WATCHDOG = 7  # argument: time in ms; starts or feeds it
SERIAL_WRITE = 8
SET_WALL_CLOCK = 9  # data: WALL_CLOCK_FORMAT
ONE_WIRE_WRITE = 10  # argument: GPIO; data: the bits, lowest first, and how many
REGISTER_WRITE = 11  # data: REGISTER_FORMAT
EXCEPTION = 12  # argument: one of the kinds below; data: the printed line, a zero, the traceback
BOOTED = 13
SPENT = 14  # just before a deep sleep; data: SPENT_FORMAT

ASKING = 16
SYNC = 16  # the reply's value is the µs for which nothing will happen outside the chip
PIN_READ = 17  # the reply's value is the level, plus twice the µs for which it will stay so
SPI_TRANSFER = 18
I2C_WRITE = 19  # data: SCL, SDA, address, bytes; the reply's value is an errno or 0
I2C_READ = 20  # argument: count
ADC_READ = 21  # the reply's value is in µV
PROBE = 22  # argument: GPIO of a digital sensor; the reply's data are what it says
SERIAL_READ = 23
WAIT = 24  # argument: ms, or -1; an edge or serial input ends it early
FLASH_PROGRAM = 25  # argument: address in the flash chip
FLASH_ERASE = 26
LIGHT_SLEEP = 27  # as DEEP_SLEEP; the reply: how far the clocks fell behind in µs, and a reason
DEEP_SLEEP = 28  # argument: ms, or -1; data: WAKE_PINS_FORMAT, if any pin may end it
RESET = 29
AT_REPL = 30
ONE_WIRE_RESET = 31  # argument: GPIO
ONE_WIRE_READ = 32  # as ONE_WIRE_WRITE
TIME_PULSE = 33  # argument: limit in µs; data: GPIO and level
FLASH_READ = 34  # argument: address; data: FLASH_READ_FORMAT
REGISTER_READ = 35  # data: REGISTER_FORMAT
USB_WRITE = 36  # the reply's value is the room that is left, in bytes
ADD_COUNTERS = 37  # data: the name of a file in the folder of counted code
UART_SETUP = 38  # data: UART_FORMAT, or none to let go
UART_WRITE = 39  # the reply's value is the µs until all has been sent
UART_READ = 40  # argument: the most bytes; the reply's value is how many more have arrived

# A boot goes on through these.
OF_A_BOOT = (WATCHDOG, REGISTER_WRITE, REGISTER_READ, SYNC, ADD_COUNTERS)
OF_A_BOOT += (FLASH_READ, FLASH_PROGRAM, FLASH_ERASE)  # type: ignore[assignment]

WORK = (
    "littlefs reads",
    "raw reads",
    "loading",
    "compiling",
    "computing",
    "collecting",
    "ciphers",
    "SPI",
    "other calls",
    "importing",
    "cache misses",
)
LITTLEFS_READS, RAW_READS, LOADING, COMPILING, COMPUTING, COLLECTING, CIPHERS, SPI, CALLS = range(9)
IMPORTING, CACHE_MISSES = 9, 10
SPENT_FORMAT = "<11q"  # µs since the boot, on each kind of WORK
COUNTER_NAMES = ("_testbed", "work_us")  # a built-in, and its attribute that counters add to
BALLAST_PIECE_BYTES = 1024  # what fills a heap of a set size
UNCOUNTED_SUFFIX = ".mpy"
# Stand-ins that the port looks for among the files first, unless they have a "u" in front.
SOUGHT_IN_FILES = ("cryptolib", "hashlib", "machine", "os", "select", "struct", "time")

WALL_CLOCK_FORMAT = "<q"  # the virtual time at which it would have shown zero
WAKE_PINS_FORMAT = "<QBQBQB"  # a mask of pins and a level, for each of ext0, ext1 and GPIO wake
FLASH_READ_FORMAT = "<H"  # count
REGISTER_FORMAT = "<II"  # address, value
UART_FORMAT = "<BBIBBB"  # TX, RX, baud, data bits, parity (0 none, 1 odd, 2 even), stop bits
EXT0_WAKE = 2  # reasons, as ESP-IDF numbers them
EXT1_WAKE = 3
TIMER_WAKE = 4
GPIO_WAKE = 7
FILESYSTEM_ADDRESS = 0x200000
SECTOR_BYTES = 4096

UNCAUGHT = 0  # kinds of exception
PRINTED = 1
PRINTED_OS_ERROR = 2

EIO = 5  # as the port numbers them
ENODEV = 19
ETIMEDOUT = 116

UNCHANGED = 255
PIN_IN = 1
PIN_OUT = 3
PIN_OPEN_DRAIN = 7
PULL_DOWN = 1
PULL_UP = 2
IRQ_RISING = 1
IRQ_FALLING = 2
CHIP_TEMPERATURE = -1  # as the argument of PROBE
