# Ours: unbiased; selects among many controls
crossfit:
  _target_: simstudy.estimators.crossfit.CrossFit
