maximum_ratio:
  _target_: my_research.maximum_ratio
  backoff: 1.0
