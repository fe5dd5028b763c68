name: wandb
project: qmaxcal
entity: null
group: null  # the sweep's name
mode: null  # online or offline; WANDB_MODE by default
tags: null
