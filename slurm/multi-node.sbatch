#!/bin/bash
# Usage: sbatch THIS_SCRIPT JOB.toml [--set section.key=value ...]
# Load Python and MPI and activate demcmc's environment, before sbatch or below.
# Confirm with your site: nodes, tasks, partition, account, time, memory, and srun's --mpi,
# which is pmix for Open MPI, cray_shasta on a Cray, and pmi2 for MPICH and Intel MPI.
# Intel MPI may also need I_MPI_PMI_LIBRARY, the path of Slurm's libpmi2.so.
#SBATCH --job-name=demcmc
#SBATCH --nodes=4
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --output=slurm-demcmc-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue

restarts=10  # how often the job may requeue itself
grace=240  # seconds that it waits for the save before it does
trap 'time_is_up=yes' USR1  # sent by --signal, before the time limit
trap 'cancelled=yes' TERM  # sent by scancel, and when Slurm itself ends the job

# sbatch passes on the variables of the job that it was called in, and srun and MPI would take them for this job's.
unset "${!SLURM_MEM_PER_@}" "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_BIND@}" "${!SLURM_STEP_@}" "${!OMPI_COMM_WORLD_@}"
unset PMI_{FD,PORT,RANK,SIZE,JOBID} PMIX_{RANK,NAMESPACE} "${!PMIX_SERVER_@}" "${!PMIX_DSTORE_@}" SRUN_EXPORT_ENV
export SLURM_EXPORT_ENV=ALL  # or under --export=NONE, srun would pass on nothing that is set below

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

id=$SLURM_JOB_ID
arguments=("$@")
restarted=${SLURM_RESTART_COUNT:-0}

# In the background, since a shell runs no trap while a command is in the foreground.
srun --mpi=pmix --kill-on-bad-exit=1 demcmc run "${arguments[@]}" &
run=$!
while kill -0 $run 2>/dev/null && [[ ! $time_is_up$cancelled ]]; do sleep 1; done

# A launcher may be a shell script without a trap, as Intel's mpirun is. USR1 would kill that, so its child gets it.
is_bare_shell() {
    [[ $(readlink "/proc/$1/exe") == *sh ]] && ! ((0x$(awk '/^SigCgt/ {print $2}' "/proc/$1/status") & 0x200))
}
launcher=$run
while is_bare_shell "$launcher" && child=$(pgrep --newest --parent "$launcher"); do launcher=$child; done

# If it still runs, ask it to save and stop. Should that take too long, its last save stands.
kill -USR1 "$launcher" 2>/dev/null
while kill -0 $run 2>/dev/null && ((grace-- > 0)); do sleep 1; done
if kill -0 $run 2>/dev/null; then
    status=75
else
    wait $run
    status=$?
fi

# srun ends with 1 when a rank is killed for want of memory, and only Slurm's lines in the log tell.
if ((status == 1)) && [[ -f /dev/stderr ]] && grep -qE ': Out Of Memory$|oom.kill event' /dev/stderr; then
    echo "A rank ran out of memory. Raise memory_per_rank (--mem-per-cpu), and submit the job again to resume." >&2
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
