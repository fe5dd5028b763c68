name: wandb
project: ${oc.env:WANDB_PROJECT,qmaxcal}
entity: null
group: null  # WANDB_RUN_GROUP by default, or the sweep's name
mode: null  # online or offline; WANDB_MODE by default
tags: null
