#!/usr/bin/env bash
# Installs the last commit in each way that docs/install.md gives, and fits with each program far
# from the checkout. Arguments go to `cargo install`: --debug makes the test much quicker.
# All builds share CARGO_TARGET_DIR, by default target/install.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"

need make has make
setup_build
[ -n "${FITMPI_PYTHON:-}" ] || setup_python

flags=("$@")
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-target/install}")
export CARGO_TARGET_DIR
# HDF5 needs a newer CMake than some distributions have.
if ! printf '3.26\n%s\n' "$(cmake --version 2>/dev/null | grep -om1 '[0-9][0-9.]*')" | sort -CV; then
    "$FITMPI_PYTHON" -m venv "$CARGO_TARGET_DIR/cmake"
    "$CARGO_TARGET_DIR/cmake/bin/pip" install -q 'cmake>=3.26'
    export CMAKE=$CARGO_TARGET_DIR/cmake/bin/cmake
fi
checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# install NAME SOURCE...: puts the program in $scratch/NAME/bin.
install() { cargo install --quiet --locked --root "$scratch/$1" "${@:2}" "${flags[@]}"; }
links() { [[ $(ldd "$scratch/$1/bin/fitmpi") == *"$2"* ]]; }

# fits NAME VERSION [LAUNCHER...]: checks --version against a pattern, and fits two kinds of model.
fits() (
    local program=$scratch/$1/bin/fitmpi model
    "$program" --version | grep -E "$2" || fail "$1: --version does not match $2"
    cp -r "$scratch/decay" "$scratch/$1/far away"
    cd "$scratch/$1/far away"
    for model in expression python; do
        "${@:3}" "$program" "$model.toml" --seed=1 >"$model.log" 2>&1 || fail "$1: $(cat "$model.log")"
        [ -s "$model.fit/report.html" ] || fail "$1: $model.toml gave no report"
        # The data were simulated with a rate of 0.6.
        "$FITMPI_PYTHON" - "$model.fit" <<'END' || fail "$1: $model.toml gave a wrong answer"
import json, sys, h5py
summary = json.load(open(f"{sys.argv[1]}/summary.json"))
rate = summary["parameters"]["rate"]
assert summary["converged"] and abs(rate["mean"] - 0.6) < 4 * rate["std"] < 0.1, rate
draws = h5py.File(f"{sys.argv[1]}/posterior.nc")["posterior/rate"]
assert abs(draws[...].mean() - rate["mean"]) < 1e-9 and draws.dims[0].keys() == ["chain"]
END
    done
)

cd "$scratch"
git clone --quiet "$checkout" clone
cp -r clone/examples/decay decay
install git --git "file://$scratch/clone" fitmpi
(cd clone && cargo package --quiet --locked --no-verify --target-dir "$scratch/packed")
wc -c packed/package/fitmpi-*.crate
mkdir source
tar -xzf packed/package/fitmpi-*.crate -C source --strip-components=1
# Packed files all carry one old date, by which cargo would take them for those of an earlier build.
find source -type f -exec touch {} +
install package --path source
install laptop --path source --no-default-features
install static --path source --features static-hdf5
rm -rf clone source

export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
fits git 'MPI.*, HDF5 [0-9.]+\)' mpirun -n 2
fits package 'MPI.*, HDF5 [0-9.]+\)'
fits laptop '\(no MPI, HDF5'
fits static 'HDF5 [0-9.]+ built in' mpirun -n 2

links package libmpi || fail "the default build does not link MPI"
links package libhdf5 || fail "the default build does not link HDF5"
! links laptop libmpi || fail "the build without MPI links it"
! links static libhdf5 || fail "the build with HDF5 built in links it"

cd decay
! mpirun -n 2 ../laptop/bin/fitmpi expression.toml >log 2>&1 || fail "the build without MPI ran under mpirun"
grep -q "built without MPI" log || fail "the refusal does not say why: $(cat log)"
[ ! -e expression.fit ] || fail "the refused run made a store"

# A store passes between builds, whose HDF5 versions differ.
for pair in static:package package:static; do
    cd "$scratch/${pair%:*}/far away"
    "$scratch/${pair#*:}/bin/fitmpi" expression.toml --resume --ess=20000 --no-plots >log 2>&1 || fail "$pair: $(cat log)"
    grep -q resuming log || fail "$pair: $(cat log)"
done
echo "Every way of installing works."
