# 30 normal controls, of which 3 matter, R² = 0.8
normal_sparse:
  _target_: simstudy.models.many_normal.ManyNormal
  controls: 30
  r2: 0.8
  relevant: 3
  cost: null
