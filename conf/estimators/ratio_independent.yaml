# Ratio of means, error as if independent
ratio_independent:
  _target_: simstudy.estimators.ratio.Ratio
  error: independent
  corrected: false
