"""Lengths and limits of frames, for those who need no cipher."""

TAG_BYTES = 4
UPLINK_HEADER_BYTES = 6
UPLINK_OVERHEAD_BYTES = UPLINK_HEADER_BYTES + 2 + TAG_BYTES  # 2: epoch and sample delay
BROADCAST_HEADER_BYTES = 5
FEEDBACK_BYTES = 1 + TAG_BYTES
REPORT_BYTES = 41
MAX_READING_BYTES = 64
LONGEST_DOWNLINK_BYTES = 41  # without a part of an update
JOIN_BYTES = 16
OFFER_BYTES = 17
LONGEST_FRAME_BYTES = 255
LAST_COUNTER = 0x3FFFFFFF  # a session ends here, long before the nonce's 32 bits wrap
