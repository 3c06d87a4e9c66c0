"""The interpreter's own `cryptolib`, charged for and cut down to what the ESP32 port builds."""

import cryptolib
from link import link


class aes:
    def __init__(self, key: bytes, mode: int, *iv: bytes) -> None:
        if mode not in (1, 2):
            raise ValueError("mode")
        self._cipher = cryptolib.aes(key, mode, *iv)

    def encrypt(self, data: bytes) -> bytes:
        link.spend(link.boot["cipher_us"])
        return self._cipher.encrypt(data)
