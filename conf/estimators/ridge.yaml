# Ours: shrinks weak controls away; q may exceed n
ridge:
  _target_: simstudy.estimators.ridge.Ridge
