# Ratio of means of a pair with correlation -0.6
lognormal_negative:
  _target_: simstudy.models.lognormal.LognormalPair
  means: [2, 1]
  cv: [0.5, 0.5]
  correlation: -0.6
  cost: null
