# One A100 for each run. Set hydra.launcher.partition and hydra.launcher.account for your cluster.
defaults:
  - submitit_slurm

gres: gpu:a100:1
cpus_per_task: 8
mem_gb: 32
timeout_min: 120
signal_delay_s: 120
max_num_timeout: 20  # submitit's default of 0 never requeues
array_parallelism: 64
setup:
  - export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK  # from SLURM 22.05, srun may not inherit it
