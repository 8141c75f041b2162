#!/bin/bash
# Runs a fit with srun. It stops before the time limit and requeues itself until the fit has
# finished, has failed, or has got nowhere in a whole launch.
#SBATCH --job-name=fit
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@5

fitmpi=${FITMPI:-fitmpi}
store=model.fit
arguments=(model.toml)

# Each task of an array has its own store, and requeues only itself.
job=${SLURM_JOB_ID:-}
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    store=${store%/}
    case $store in
    *.fit) store=${store%.fit}-$SLURM_ARRAY_TASK_ID.fit ;;
    *) store=$store-$SLURM_ARRAY_TASK_ID ;;
    esac
fi

# A job that was submitted from a shell of srun has inherited the variables of that step.
if [ -n "${SLURM_STEP_ID:-}${SLURM_STEP_NUM_TASKS:-}" ]; then
    for name in "${!SLURM_STEP@}" "${!SLURM_PMI@}" "${!SLURM_SRUN_@}" "${!SLURM_PTY_@}" "${!SLURM_CPU_BIND@}" "${!PMI@}"; do
        [[ $name == PMIX_MCA_* ]] || unset "$name"
    done
    [[ ! $(scontrol show job "$job") =~ CPUs/Task=([0-9]+) ]] || export SLURM_CPUS_PER_TASK=${BASH_REMATCH[1]}
fi

calls() { "$fitmpi" status --calls -- "$store"; }
before=$(calls 2>/dev/null)

# fitmpi leaves its exit code here, since the launcher's does not say whether it ran at all.
mkdir -p -- "$store" || exit 2
exit_file=$store/.exit-code-$job
failures_file=$store/.failed-launches-$job
rm -f -- "$exit_file"
fit=(/usr/bin/env "FITMPI_EXIT_FILE=$exit_file" "$fitmpi" --store="$store")

# Only this shell gets SLURM's signal, and it acts on one only while it waits.
launcher=
trap '[ -z "$launcher" ] || kill -USR1 "$launcher"' USR1

# Each CPU of a task gets a worker, unless OMP_NUM_THREADS gives a worker several.
cpus=${SLURM_CPUS_PER_TASK:-1}
workers=$cpus
[[ ! ${OMP_NUM_THREADS:-} =~ ^[1-9][0-9]*$ ]] || workers=$((cpus > OMP_NUM_THREADS ? cpus / OMP_NUM_THREADS : 1))
# Open MPI needs PMIx, which is seldom the default. Set SLURM_MPI_TYPE to choose another.
if [ -z "${SLURM_MPI_TYPE:-}" ]; then
    case $("$fitmpi" --version) in
    *"Open MPI"*) export SLURM_MPI_TYPE=pmix ;;
    *MPICH*) [[ $(scontrol show config) =~ MpiDefault\ *=\ *(none|\(null\)) ]] && export SLURM_MPI_TYPE=pmi2 ;;
    esac
fi
srun --kill-on-bad-exit=1 --cpus-per-task="$cpus" "${fit[@]}" --parallel="$workers" "${arguments[@]}" &
launcher=$!
# A signal ends the wait early, with a status above 128.
while
    wait "$launcher"
    status=$?
    [ "$status" -gt 128 ] && kill -0 "$launcher" 2>/dev/null
do :; done

code=$(cat -- "$exit_file" 2>/dev/null)
failures=$(tr -cd 0-9 2>/dev/null <"$failures_file")
rm -f -- "$exit_file" "$failures_file"
rmdir -- "$store" 2>/dev/null
[ "${code:-75}" = 75 ] || exit "$code"

if [ "$(calls 2>/dev/null)" = "$before" ]; then
    # MPICH's launcher exits with 0 once it has passed a signal on.
    if [ -n "$code" ] && [[ $status == 75 || $status == 0 ]]; then
        echo "The fit made no progress in this launch, so it is not requeued. The log above says what it was waiting for." >&2
        exit 1
    fi
    failures=$((${failures:-0} + 1))
    if [ "$failures" -gt 3 ]; then
        echo "The ranks could not be started in $failures launches in a row, so the job is not requeued." >&2
        exit 1
    fi
    echo "The ranks did not start, or were killed at once (status $status). The job will try again." >&2
    mkdir -p -- "$store" && echo "$failures" >"$failures_file"
fi

for pause in 0 1 2 4 8; do
    sleep "$pause"
    scontrol requeue "$job" && exit 75
    echo "Job $job could not be requeued. The fit is saved: to carry on, submit this script again." >&2
done
exit 1
