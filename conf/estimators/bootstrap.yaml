# The bootstrap of linear, normal interval
bootstrap:
  _target_: simstudy.estimators.bootstrap.Bootstrap
  resamples: 200
  interval: normal
