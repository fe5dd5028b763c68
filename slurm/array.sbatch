#!/usr/bin/env bash
# One task of a manifest on one A100. From the project's folder:
#
#   qmaxcal manifest sweep.jsonl system=diamond reg=none,wiener seeds=paper
#   sbatch --array=0-N --partition=PARTITION --account=ACCOUNT slurm/array.sbatch sweep.jsonl
#
# Flags of sbatch win over the lines below: --gres=gpu:h100:1, or --gres=none for CPUs.
# A GPU pays for trajectories of about 7 qubits or more, or for many small cells with backend=jax,
# which batches them. Else use --gres=none: backend=auto would run on the CPU kernel anyway.
#SBATCH --job-name=qmaxcal
#SBATCH --gres=gpu:a100:1
#SBATCH --cpus-per-task=8
#SBATCH --mem=32G
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -euo pipefail

python=${QMAXCAL_PYTHON:-$(test -x .venv/bin/python && echo .venv/bin/python || echo python)}

# exec, so that the warning signal reaches Python, which saves and requeues the task.
exec "$python" -m qmaxcal work "${1:?give the manifest as the argument}"
