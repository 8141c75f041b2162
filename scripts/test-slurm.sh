#!/usr/bin/env bash
# Runs fits on a real one-node SLURM: jobs that outlive their limit, arrays, a frozen rank, failing commands and
# models that use MPI. Each must finish with the draws of an undisturbed run. It needs root.
#     scripts/test-slurm.sh PATH/TO/fitmpi
set -euo pipefail
fitmpi=$(realpath "$1")
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"
setup_slurm
setup_python
root=$PWD
# shellcheck source=scripts/slurm-cluster.sh
. scripts/slurm-cluster.sh
fail() { echo "FAILED: $*"; exit 1; }

# At 30 ms a call on three ranks, the fit takes about 70 s.
cc -O2 -shared -fPIC -o sleeper.so "$root/scripts/bench/sleeper.c" -lm
cat >model.toml <<END
[parameters]
b = { size = 3, value = 1, range = [-20, 20] }
[[experiment]]
library = "sleeper.so:sleeper"
END
options=(model.toml --seed=1 --chains=16 --burn=48 --steps=350 --no-plots)
SLEEP_SECONDS=0 "$fitmpi" "${options[@]}" --store=whole >whole.out 2>&1

declare -A jobs waited
# write_job NAME [fitmpi's options] -- [sbatch's options]
write_job() { "$fitmpi" slurm "${options[@]}" --overwrite --store="$1" "${@:2}" --output="$1.out" >"$1.sbatch"; }
# submit NAME SECONDS_FOR_A_CALL
submit() { jobs[$1]=$(SLEEP_SECONDS=$2 sbatch --parsable "$1.sbatch"); }

for launcher in srun mpirun; do
    write_job "$launcher" --launcher="$launcher" -- --ntasks=3 --time=1
    submit "$launcher" 0.03
done
# One call outlasts this job, so it must give up.
write_job hopeless -- --ntasks=3 --time=1
submit hopeless 1000

# Only the last task of this array, which has the array's own id, is too slow for one launch.
write_job array --time=15s -- --array=1-2 --ntasks=2 --cpus-per-task=2 --time=9
# shellcheck disable=SC2016
sed -i 's/^store=/[ "$SLURM_ARRAY_TASK_ID" = 2 ] || SLEEP_SECONDS=0 slow=--time=9m\n&/; s/"${arguments\[@\]}"/& ${slow:-}/' array.sbatch
submit array 0.01

# In its first launch, srun starts nothing, and the first requeue fails too.
mkdir unlucky-bin
cat >unlucky-bin/srun <<END
#!/bin/sh
[ "\${SLURM_RESTART_COUNT:-0}" != 0 ] || set -- --nodes=9 "\$@"
exec $(command -v srun) "\$@"
END
cat >unlucky-bin/scontrol <<END
#!/bin/sh
[ "\$1" != requeue ] || ! mkdir refused 2>/dev/null || set -- requeue 99999
exec $(command -v scontrol) "\$@"
END
chmod +x unlucky-bin/*
write_job unlucky -- --ntasks=2 --time=9
PATH=$PWD/unlucky-bin:$PATH submit unlucky 0

# What a user types in the shell of `srun --pty`.
write_job inherited -- --ntasks=2 --time=9
cat >typed.sh <<END
[ "\$SLURM_PROCID" = 0 ] || exit 0
export SLEEP_SECONDS=0
"$fitmpi" --version && "$fitmpi" model.toml --chisq && sbatch --parsable inherited.sbatch >inherited.id
END
timeout 200 script -qec "srun --mpi=pmix -n4 -c2 --pty bash typed.sh" /dev/null >typed.out </dev/null || true
grep -q "nllf=" typed.out || fail "fitmpi does not work in the shell of srun"
jobs[inherited]=$(cat inherited.id)

write_job frozen --worker-timeout=5s -- --ntasks=3 --time=9
submit frozen 0.005
for _ in $(seq 600); do grep -qs "results in" frozen.out || sleep 0.2; done
frozen=$(scontrol listpids "${jobs[frozen]}.0" | awk '$5 == 2 { print $1 }')
kill -STOP "$frozen"

# Models that use MPI themselves. The program's log-likelihood is minus a squared for each of its ranks.
mpicc -o sum "$root/tests/cases/mpi-program/sum.c"
mpi_model() { printf '[parameters]\na = { value = %s, range = [-9, 9] }\n[[experiment]]\ncommand = ["./sum", "{{a}}"]\nper_call = true\n%b\n' "$@"; }
mpi_model 2 "" >single.toml
mpi_model 2 "tasks = 2" >double.toml
mpi_model 6 "tasks = 2\ntimeout = 8" >endless.toml
for expected in single=4 double=8; do
    timeout 200 srun --mpi=pmix -n2 "$fitmpi" "${expected%=*}.toml" --chisq >nested.out 2>&1 || true
    grep -qx "nllf=${expected#*=}" nested.out || fail "${expected%=*}.toml does not work under srun"
done
salloc -n2 "$fitmpi" endless.toml --chisq >endless.out 2>&1 && fail "a call that never returns gave an answer"
grep -q "timeout of 8 s" endless.out || fail "the job step did not time out"
[ "$(wc -l <started)" -eq 4 ] || fail "a job step outlived its timeout, and kept the next one from starting"
"$fitmpi" slurm double.toml --fit=newton --no-plots -- --ntasks=4 --time=9 --output=double.out >double.sbatch
submit double 0

for _ in $(seq 900); do
    [ -n "$(squeue -h)" ] || break
    # A requeued job would otherwise wait two minutes. It does need a few seconds, or its new step
    # meets what the node has yet to clear away of the old one.
    for job in $(squeue -h -t PENDING -o %i); do
        waited[$job]=$((${waited[$job]:-0} + 1))
        [ "${waited[$job]}" -lt 12 ] || scontrol update jobid="$job" StartTime=now 2>/dev/null || true
    done
    sleep 1
done

# expect JOB STATE RESTARTS, where RESTARTS is a pattern
expect() {
    local record
    record=$(scontrol show job "$1")
    [[ $record == *JobState=$2* && $record =~ Restarts=$3 ]] || fail "job $1 is not $2 with $3 restarts: $record"
}
# has_same_draws STORE RANKS WORKERS
has_same_draws() {
    "$FITMPI_PYTHON" - "$@" <<'END' || fail "$1 differs from the undisturbed run"
import json, sys, h5py
pieced, whole = (h5py.File(f"{store}/posterior.nc") for store in (sys.argv[1], "whole"))
for name in ("posterior/b[1]", "posterior/b[2]", "posterior/b[3]", "sample_stats/lp"):
    assert pieced[name].shape == (16, 350) and pieced[name][...].tobytes() == whole[name][...].tobytes()
summary = json.load(open(f"{sys.argv[1]}/summary.json"))
assert [summary["ranks"], summary["workers"]] == [int(word) for word in sys.argv[2:]]
END
}

for name in srun mpirun; do
    expect "${jobs[$name]}" COMPLETED "[1-9]"
    grep -q "resuming" "$name.out" || fail "$name did not resume"
    has_same_draws "$name" 3 3
done
echo "SLURM: jobs are requeued through srun and mpirun, and their draws are bit-identical"

expect "${jobs[hopeless]}" FAILED 0
grep -q "no progress" hopeless.out || fail "a job with no progress did not say so"
grep -q "set .timeout" hopeless.out || fail "a call that did not return got no advice"
echo "SLURM: a job that makes no progress is not requeued"

expect "${jobs[array]}_1" COMPLETED 0
expect "${jobs[array]}_2" COMPLETED "[1-9]"
for task in 1 2; do has_same_draws "array-$task" 2 4; done
echo "SLURM: each task of an array has its own store and a worker for each CPU, and requeues only itself"

expect "${jobs[unlucky]}" COMPLETED 1
grep -q "could not be requeued" unlucky.out || fail "a failed requeue was not reported"
has_same_draws unlucky 2 2
echo "SLURM: a job outlives a failed srun and a failed requeue"

expect "${jobs[inherited]}" COMPLETED 0
has_same_draws inherited 2 2
echo "SLURM: fitmpi works in the shell of srun, and in a job that is submitted from there"

expect "${jobs[frozen]}" COMPLETED 0
grep -q "rank 2 on .* was silent" frozen.out || fail "the frozen rank was not named"
has_same_draws frozen 3 3
echo "SLURM: a job with a frozen rank finishes, and ends"

expect "${jobs[double]}" COMPLETED 0
"$FITMPI_PYTHON" - <<'END' || fail "the calls did not run as job steps of two ranks"
import json
summary = json.load(open("double.fit/summary.json"))
assert summary["workers"] == 2 and abs(summary["parameters"]["a"]["std"] - 0.5) < 1e-3 and not summary["warnings"]
END
while read -r process; do [ ! -e "/proc/$process/exe" ] || fail "a rank outlived its timeout"; done <started
echo "SLURM: a model may use MPI itself, and its job steps end at a timeout"
