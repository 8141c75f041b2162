#!/usr/bin/env bash
# Builds against MPICH, and runs the tests of the program under its launcher. Arguments filter them.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"

need gfortran has gfortran
setup_build
need "mpich libmpich-dev" has mpicc.mpich
setup_python
export MPICC=mpicc.mpich FITMPI_TEST_MPIRUN=mpiexec.mpich CARGO_TARGET_DIR=target/mpich
cargo build --locked --bins --examples
target/mpich/debug/fitmpi --version | grep MPICH
cargo test --locked --test program -- ${FITMPI_REFERENCE_DATA:+--include-ignored} "$@"
