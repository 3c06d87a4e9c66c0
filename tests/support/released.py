"""The released firmware on the testbed, as the release's own tools build it from git's history."""

import gzip
import hashlib
import io
import json
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

from littlefs import LittleFS, UserContext

from outside import require
from torpor.fleet import parse_fleet
from torpor.fleet.keys import seeded_keys
from torpor.testbed.runner.interpreter import find_interpreter
from torpor.testbed.runner.network import GATEWAY, Testbed

FIRST, SECOND = "04589fa", "7d7e607"
BLOCKS = 64
_REPOSITORY = Path(__file__).parents[2]
FIXTURES = {
    FIRST: _REPOSITORY / "tests/release/fixtures",
    SECOND: _REPOSITORY / f"tests/release/fixtures-{SECOND}",
}
_PACKAGE_FOLDERS = ("ap_gateway", "boards", "firmware", "host_tools")
_LITTLEFS = {"block_size": 4096, "read_size": 32, "prog_size": 32, "cache_size": 128}


def mixed_testbed(text, released, seed=1, checkpoints=0, release=FIRST, **options):
    """A testbed of the fleet file `text`, in which the devices named in `released` (GATEWAY for
    the gateway; "all" for every one) run `release`. The first release's filesystems have seen
    `checkpoints`.
    """
    fleet = parse_fleet(text)
    keys = seeded_keys(fleet, seed)
    names = [GATEWAY, *keys.addresses] if released == "all" else released
    builds = released_builds(text, keys, release)
    images = {
        name: builds[name].get("image")
        or image_of(builds[name]["files"], 0 if name == GATEWAY else checkpoints)
        for name in names
    }
    return Testbed(fleet, keys, seed, filesystems=images, **options)


def frozen_image(folder, name):
    """A filesystem of the second release, just "flashed" or "used" for some hours."""
    return gzip.decompress((FIXTURES[SECOND] / folder / f"{name.strip('()')}.bin.gz").read_bytes())


def released_builds(text, keys, release=FIRST):
    """By device: its bundled `sources` and its `files`, each by path. The second release also
    gives the `image` that holds them."""
    require(find_interpreter().is_micropython, "MicroPython's Unix port")
    request = json.dumps(
        {
            "fleet": text.replace('timer = "auto"', 'timer = "exponential"')
            if release == FIRST
            else text,
            "release": release,
            "signing_key": keys.signing_key.hex(),
            "master_key": keys.master_key.hex(),
            "addresses": keys.addresses,
            "gateway": GATEWAY,
        }
    )
    builds = json.loads(_built(request, release))
    for build in builds.values():
        build["files"] = {path: bytes.fromhex(digits) for path, digits in build["files"].items()}
        if "image" in build:
            build["image"] = bytes.fromhex(build["image"])
    return builds


def image_of(files, checkpoints=0):
    """As the release lays files out, and then rewrites a node's two state files. Those are not
    valid, so the node starts with a new battery's ledger."""
    context = UserContext(BLOCKS * _LITTLEFS["block_size"])
    filesystem = LittleFS(context=context, block_count=BLOCKS, block_cycles=100, **_LITTLEFS)
    for path, content in files.items():
        if folder := path.rpartition("/")[0]:
            filesystem.makedirs(folder, exist_ok=True)
        with filesystem.open(path, "wb") as file:
            file.write(content)
    for _ in range(checkpoints):
        for path in ("state_node.a", "state_node.b"):
            with filesystem.open(path, "wb") as file:
                file.write(bytes(104))
    filesystem.unmount()
    return bytes(context.buffer)


@cache
def _built(request, release):
    script = Path(__file__).with_name("released_build.py")
    digest = hashlib.sha256(request.encode() + script.read_bytes()).hexdigest()
    kept = _tree(release) / f"{digest[:20]}.json"
    if not kept.exists():
        folders = [str(_tree(release) / folder) for folder in _PACKAGE_FOLDERS]
        command = [sys.executable, "-P", str(script), *folders]
        done = subprocess.run(command, input=request, capture_output=True, text=True)
        assert not done.returncode, done.stderr
        with tempfile.NamedTemporaryFile("w", dir=kept.parent, delete=False) as file:
            file.write(done.stdout)
        Path(file.name).replace(kept)
    return kept.read_text()


def _tree(release):
    kept = _REPOSITORY / "build" / f"release-{release}"
    if not kept.exists():
        command = ["git", "-C", str(_REPOSITORY), "archive", release, *_PACKAGE_FOLDERS]
        done = subprocess.run(command, capture_output=True)
        require(not done.returncode, f"commit {release} in git's history")
        kept.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=kept.parent) as folder:
            with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
                archive.extractall(Path(folder, "tree"), filter="data")
            try:
                Path(folder, "tree").rename(kept)
            except OSError:
                assert kept.exists()  # another test process was quicker
    return kept
