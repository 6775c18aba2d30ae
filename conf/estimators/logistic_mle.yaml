# Maximum likelihood log odds ratio, Wald interval
logistic_mle:
  _target_: simstudy.estimators.logistic_mle.LogisticMLE
