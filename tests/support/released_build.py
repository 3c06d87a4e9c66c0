"""Builds a fleet's files with a release's code. Usage: released_build.py FOLDER... < REQUEST"""

import json
import sys

BLOCKS = 64


def main():
    sys.path[:0] = sys.argv[1:]
    from torpor import filesystem, settings  # noqa: I001 (ruff knows only today's modules)
    from torpor.fleet import parse_fleet
    from torpor.keys import Keys

    assert filesystem.__file__.startswith(tuple(sys.argv[1:])), "this is today's code"
    request = json.load(sys.stdin)
    is_first = request["release"] == "04589fa"
    fleet = parse_fleet(request["fleet"])
    signing = {} if is_first else {"signing_key": bytes.fromhex(request["signing_key"])}
    keys = Keys(bytes.fromhex(request["master_key"]), request["addresses"], **signing)
    sources = {
        node.name: filesystem.node_sources(node, settings.node_settings(fleet, node, keys, 1))
        for node in fleet.nodes
    }
    sources[request["gateway"]] = filesystem.gateway_sources(
        fleet, settings.gateway_settings(fleet, keys, 1)
    )
    builds = {}
    for name, texts in sources.items():
        files = filesystem.compiled(texts)
        builds[name] = {"sources": texts, "files": {p: each.hex() for p, each in files.items()}}
        if not is_first:
            builds[name]["image"] = filesystem.build_filesystem(files, BLOCKS).hex()
    json.dump(builds, sys.stdout)


if __name__ == "__main__":
    main()
