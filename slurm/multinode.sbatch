#!/usr/bin/env bash
# One run whose trajectories are shared among all GPUs of the job, with a process for each GPU:
#
#   sbatch --nodes=2 --partition=PARTITION slurm/multinode.sbatch system=random_chain system.size=16
#
# The run's folder must be on a file system that every node sees.
# Even on a GPU node, backend=auto runs small systems on the CPU kernel.
#SBATCH --job-name=qmaxcal
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gres=gpu:a100:4
#SBATCH --cpus-per-task=8
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=USR1@180
#SBATCH --open-mode=append
set -euo pipefail

python=${QMAXCAL_PYTHON:-$(test -x .venv/bin/python && echo .venv/bin/python || echo python)}

# From SLURM 22.05, srun may not inherit --cpus-per-task.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

status=0
srun "$python" -m qmaxcal train distributed=true solver.devices=0 "$@" || status=$?

# The warning signal came, and the run has saved its checkpoint.
if [ "$status" -eq $((128 + $(kill -l USR1))) ]; then
  # One task of an array has the SLURM_JOB_ID of the whole array.
  scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
