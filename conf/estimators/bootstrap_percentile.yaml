# The bootstrap of linear, percentile interval
bootstrap_percentile:
  _target_: simstudy.estimators.bootstrap.Bootstrap
  resamples: 200
  interval: percentile
