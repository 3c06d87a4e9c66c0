import json
from pathlib import Path

import pytest

from support.public_interface import in_copy_of
from support.released import FIXTURES


@pytest.fixture(params=FIXTURES)
def release(request):
    return request.param


@pytest.fixture
def released(release):
    return json.loads(Path(FIXTURES[release], "interface.json").read_text())


@pytest.fixture
def users_folder(release, tmp_path):
    """The working folder, holding what a user of the release has stored."""
    with in_copy_of(FIXTURES[release], tmp_path):
        yield tmp_path
