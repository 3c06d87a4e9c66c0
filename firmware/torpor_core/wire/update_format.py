"""An update on the air and in flash. docs/reference/updates.md has the whole scheme.

A parcel is a header, the owner's signature, and an enciphered, deflated patch. A program is known
by its generation, which only rises. Old nodes read parcels from newer hosts, so the format stays.
"""

PARCEL_VERSION = 2  # it differs from 1 only in its key, which no gateway can work out
# Version, generation, the new program's size and SHA-256, and the start of the old one's SHA-256.
HEADER_FORMAT = "<BII32s8s"
HEADER_BYTES = 49
BASE_BYTES = 8
SIGNATURE_BYTES = 256  # RSA-2048, PKCS #1 v1.5 with SHA-256, of sender, header and patch
PUBLIC_EXPONENT = 65537
PATCH_AT = HEADER_BYTES + SIGNATURE_BYTES
WINDOW_BITS = 10
CIPHER_LABEL = b"update"  # hashed after that key

# A patch is a row of steps: so many bytes added to the old program's, so many new ones, and a
# jump in the old program. The bytes follow each step.
STEP_FORMAT = "<IIi"
STEP_BYTES = 12

# A request is a generation and the offset of the next byte wanted. An offer is a generation and the
# size of its parcel. An answer is an offer, with an offset and bytes from there if the gateway has
# any, or NO_OFFER.
PLACE_FORMAT = "<IH"
PLACE_BYTES = 6
DATA_AT = PLACE_BYTES + 2
NO_OFFER = b"\0"
HURRY_JOIN_WAITS = 4  # after a step forward, a node sleeps for no longer

# What a node says of the update that it last heard of.
IDLE = 0
FETCHING = 1
ON_TRIAL = 2
FAILED = 3

# Why. 1 to 4 and 11 are the REJECTED_* of torpor_node/boot/flash_map.py.
LOW_BATTERY = 5  # while FETCHING: it goes on when the battery has recovered
NOT_SIGNED = 6
OTHER_BASE = 7
BAD_PATCH = 8
FLASH_FAILED = 9
INTERRUPTED = 10
READINGS_FIRST = 12  # while FETCHING: they wait where the parcel would go
