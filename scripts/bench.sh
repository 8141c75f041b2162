#!/usr/bin/env bash
# Prints a table of docs/performance.md: scripts/bench.sh NAME [arguments], for a script in scripts/bench.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"

setup_build
setup_python
cargo build --release --locked
"$FITMPI_PYTHON" "scripts/bench/${1:?name a script of scripts/bench, such as efficiency}.py" "${@:2}"
