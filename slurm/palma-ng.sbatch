#!/bin/bash
# Usage: sbatch THIS_SCRIPT JOB.toml [--set section.key=value ...]
# Load Python and MPI and activate demcmc's environment, before sbatch or below.
# Confirm with your site: nodes, tasks, partition, account, time, memory, and srun's --mpi,
# which is pmix for Open MPI and pmi2 for MPICH and Intel MPI.
#SBATCH --job-name=demcmc
#SBATCH --nodes=1
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=1G
#SBATCH --partition=normal
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --output=slurm-demcmc-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue

restarts=10  # how often the job may requeue itself
grace=240  # seconds that it waits for the save before it does
trap 'time_is_up=yes' USR1  # sent by --signal, before the time limit
trap 'cancelled=yes' TERM  # sent by scancel, and when Slurm itself ends the job

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

id=$SLURM_JOB_ID
arguments=("$@")
restarted=${SLURM_RESTART_COUNT:-0}

# In the background, since a shell runs no trap while a command is in the foreground.
srun --mpi=pmix --kill-on-bad-exit=1 demcmc run "${arguments[@]}" &
run=$!
while kill -0 $run 2>/dev/null && [[ ! $time_is_up$cancelled ]]; do sleep 1; done

# If it still runs, ask it to save and stop. Should that take too long, its last save stands.
kill -USR1 $run 2>/dev/null
while kill -0 $run 2>/dev/null && ((grace-- > 0)); do sleep 1; done
if kill -0 $run 2>/dev/null; then
    status=75
else
    wait $run
    status=$?
fi

# Another start would change nothing: done, failed, bad input, a limit of the job's own, no such command.
case $status in 0 | 1 | 2 | 3 | 126 | 127) exit $status ;; esac
if [[ $cancelled ]]; then
    echo "Ended by Slurm. The same command resumes." >&2
elif ((restarted >= restarts)); then
    echo "No restart is left, of $restarts. Submit the job again to resume." >&2
else
    echo "Exit code $status. Requeueing: restart $((restarted + 1)) of $restarts." >&2
    scontrol requeue "$id" || echo "Slurm refuses to requeue. Submit the job again to resume." >&2
fi
exit $status
