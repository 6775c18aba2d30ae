# 20 normal controls that all matter, R² = 0.8
normal_many:
  _target_: simstudy.models.many_normal.ManyNormal
  controls: 20
  r2: 0.8
  relevant: null  # all
  cost: null
