"""The gateway's main.py."""

import gc
import time

import machine

try:
    gc.threshold(8192)  # while loading, this keeps the free heap in one piece
    from torpor_settings import SETTINGS

    if "wifi" in SETTINGS:
        import network

        # Its driver needs 45 kB of the memory that Python's heap would otherwise grow into.
        network.WLAN(network.STA_IF).active(True)

    from torpor_gateway.service import run_gateway

    run_gateway(SETTINGS)
except KeyboardInterrupt:
    # Maintenance. The watchdog ends it, so that a stray byte cannot stop the gateway for good.
    machine.WDT(timeout=900_000)
except Exception as error:
    print(repr(error))
    machine.WDT(timeout=60_000)
    time.sleep(30)  # each start writes to flash, so a broken gateway must not spin
    machine.reset()
