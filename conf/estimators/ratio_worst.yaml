# Ratio of means, worst-case error
ratio_worst:
  _target_: simstudy.estimators.ratio.Ratio
  error: worst
  corrected: false
