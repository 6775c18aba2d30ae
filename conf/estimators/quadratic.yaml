# Ours: ridge with squares and products too
quadratic:
  _target_: simstudy.estimators.quadratic.Quadratic
