# Uses the controls' known covariance (Bauer)
known:
  _target_: simstudy.estimators.known.Known
