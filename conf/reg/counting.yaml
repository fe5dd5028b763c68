# @package _global_
reg: {name: counting}
solver: {detection: counting}
