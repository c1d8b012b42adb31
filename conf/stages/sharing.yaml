# @package _global_
stage: {}
