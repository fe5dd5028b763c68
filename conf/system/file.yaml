# @package _global_
system:
  name: file
  path: ???
  duration: null  # the file's
