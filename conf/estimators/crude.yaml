# The sample mean, with no controls
crude:
  _target_: simstudy.estimators.crude.Crude
