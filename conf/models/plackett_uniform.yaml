# Plackett's distribution, uniform marginals
plackett_uniform:
  _target_: simstudy.models.plackett.Plackett
  odds_ratio: 30
  marginal: uniform
  cost: null
