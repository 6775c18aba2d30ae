# Ratio of means, delta-method error
ratio_delta:
  _target_: simstudy.estimators.ratio.Ratio
  error: delta
  corrected: false
