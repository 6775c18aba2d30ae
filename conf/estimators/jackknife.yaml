# The jackknife of linear
jackknife:
  _target_: simstudy.estimators.jackknife.Jackknife
