# Ratio of means less its 1/n bias
ratio_corrected:
  _target_: simstudy.estimators.ratio.Ratio
  error: delta
  corrected: true
