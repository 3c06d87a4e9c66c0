import os
import sys

from hypothesis import settings

# Shared device code imports `cryptolib`; under CPython the testbed's stand-in serves.
from torpor.testbed import cpython_cryptolib

sys.modules["cryptolib"] = cpython_cryptolib

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile("long", max_examples=20_000, deadline=None, database=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))
