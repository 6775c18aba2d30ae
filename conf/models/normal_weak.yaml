# 10 normal controls that hardly matter, R² = 0.1
normal_weak:
  _target_: simstudy.models.many_normal.ManyNormal
  controls: 10
  r2: 0.1
  relevant: null  # all
  cost: null
