# @package _global_
defaults:
  - /schema/sse@method

method:
  schedule: ${oc.select:paper.schedule,null}
