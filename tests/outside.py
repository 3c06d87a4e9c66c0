"""Outside programs and files that some tests need."""

import os

import pytest


def require(present, what):
    """Skip on a user's machine, fail in CI."""
    if present:
        return
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI must run every test")
    pytest.skip(f"{what} is missing")
