# Log odds ratio of a binary exposure
logistic:
  _target_: simstudy.models.logistic.Logistic
  intercept: -1
  odds_ratio: 2
  exposed_share: 0.3
  cost: null
