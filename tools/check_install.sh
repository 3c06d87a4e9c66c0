#!/usr/bin/env bash
# Installs Torpor outside the checkout, from a wheel and from a git URL, and uses it there.
# Run it after `make lint` or `make test`. The git URL sees only what is committed.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"$checkout/.venv/bin/python" -m build --wheel --outdir dist "$checkout" >/dev/null
PYTHONPATH="$checkout/tests" "$checkout/.venv/bin/python" -c \
    'import sys; from support.micropython_bin import micropython_bin
sys.stdout.buffer.write(micropython_bin("esp32s3"))' >micropython.bin
"$checkout/.venv/bin/python" -m venv env

for source in dist/torpor-*.whl "git+file://$checkout"; do
    env/bin/pip install --quiet --disable-pip-version-check "$source"
    mkdir work
    (
        cd work
        ../env/bin/torpor demo --duration 20min --json | grep '"interpreter"'
        cp "$checkout/examples/fleet.toml" "$checkout/examples/sensor.py" .
        ../env/bin/torpor image fleet.toml --node well --firmware ../micropython.bin --out well.bin
        test -s torpor-demo.png -a -s well.bin
    )
    rm -r work
    env/bin/pip uninstall --quiet --yes torpor
done
