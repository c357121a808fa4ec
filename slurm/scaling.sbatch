#!/bin/bash
# Usage: sbatch [--nodes=N --ntasks=R] THIS_SCRIPT jobs/scaling.toml [--set section.key=value ...]
# Runs the job on all R ranks, then on half as many, and so on, and prints each run's wall time and speed-up.
# Beyond 64 ranks add --set sampler.chains=R; FEWEST=64 in the environment then leaves out the slowest runs.
# Load Python and MPI and activate demcmc's environment, before sbatch or below.
# Confirm with your site: partition, account, time, memory, and srun's --mpi,
# which is pmix for Open MPI, cray_shasta on a Cray, and pmi2 for the others. MPI=pmi2 in the environment sets it.
#SBATCH --job-name=demcmc-scaling
#SBATCH --nodes=1
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --mem-per-cpu=1G
#SBATCH --exclusive
#SBATCH --time=02:00:00
#SBATCH --output=slurm-scaling-%j.out

set -eu
unset "${!SLURM_MEM_PER_@}" "${!SLURM_CPU_BIND@}"  # they may be those of the job that sbatch was called in
export SLURM_EXPORT_ENV=ALL
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
job=("$@")

run() {
    local ranks=$1
    local nodes=$(((ranks * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    shift
    srun --mpi="${MPI:-pmix}" --kill-on-bad-exit=1 --nodes="$nodes" --ntasks="$ranks" \
        demcmc run "${job[@]}" --overwrite --progress none "$@" >/dev/null
}

# A short run first, so that no timed one has to compile.
run "$SLURM_NTASKS" --set sampler.warmup=8 --set sampler.draws=8 --set sampler.thin=1

times=""
for ((ranks = SLURM_NTASKS; ranks >= ${FEWEST:-1} && ranks > 0; ranks /= 2)); do
    start=$(date +%s%N)
    run "$ranks"
    times="$ranks $((($(date +%s%N) - start) / 1000000))"$'\n'$times
done

printf %s "$times" | awk '
    NR == 1 { fewest = $1; slowest = $2; print "ranks  seconds  speed-up  efficiency" }
    { printf "%5d %8.1f %9.2f %10.0f%%\n", $1, $2 / 1000, slowest / $2, 100 * slowest * fewest / ($1 * $2) }'
