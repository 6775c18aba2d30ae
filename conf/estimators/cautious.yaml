# Ours: ridge with an interval for small n
cautious:
  _target_: simstudy.estimators.ridge.Cautious
