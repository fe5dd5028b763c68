#!/usr/bin/env bash
# One run whose trajectories are shared among all GPUs of the job, with a process for each GPU:
#
#   sbatch --nodes=2 --partition=PARTITION slurm/multinode.sbatch system=random_chain system.size=16
#
# The run's folder must be on a file system that every node sees.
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

status=0
srun "$python" -m qmaxcal train distributed=true solver.devices=0 "$@" || status=$?

# The warning signal came, and the run has saved its checkpoint.
if [ "$status" -eq $((128 + $(kill -l USR1))) ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
