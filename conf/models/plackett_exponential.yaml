# Plackett's distribution, exponential marginals
plackett_exponential:
  _target_: simstudy.models.plackett.Plackett
  odds_ratio: 30
  marginal: exponential
  cost: null
