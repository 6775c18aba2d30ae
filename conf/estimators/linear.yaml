# The classical regression estimator
linear:
  _target_: simstudy.estimators.linear.Linear
