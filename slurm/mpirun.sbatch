#!/bin/bash
# Runs a fit with mpirun. It stops before the time limit and requeues itself until the fit has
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

# mpirun passes USR1 on to every rank, and gives them all the time that they need.
calls() { "$fitmpi" status --calls -- "$store"; }
before=$(calls 2>/dev/null)

# Only this shell gets SLURM's signal, and it acts on one only while it waits.
launcher=
trap '[ -z "$launcher" ] || kill -USR1 "$launcher"' USR1
mpirun "$fitmpi" --store="$store" "${arguments[@]}" &
launcher=$!
# A signal ends the wait early, with a status above 128.
while
    wait "$launcher"
    status=$?
    [ "$status" -gt 128 ] && kill -0 "$launcher" 2>/dev/null
do :; done

# MPICH's launcher exits with 0 once it has passed a signal on, and srun may if it starts no rank.
if [ "$status" -eq 0 ] && [ -e "$store/checkpoint.h5" ] && ! grep -qs '"status": "finished"' -- "$store/summary.json"; then
    status=75
fi
if [ "$status" -eq 75 ]; then
    if [ "$(calls)" = "$before" ]; then
        echo "The fit made no progress in this launch, so it is not requeued. Give it more time." >&2
        exit 1
    fi
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
