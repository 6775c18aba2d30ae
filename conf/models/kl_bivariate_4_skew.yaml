# Mostly unequal variance, 1 control, skew noise
# Reconstructed so that Var Y = 1 and R² = 0.5: ψ = √½, A = √(1/12), φ = √(1/3).
kl_bivariate_4_skew:
  _target_: simstudy.models.kottas_lau.KottasLau
  covariance: [[1]]
  psi: [0.7071067811865476]
  quadratic: 0.28867513459481287
  phi: 0.5773502691896257
  eta: -0.28867513459481287
  skew: true
  cost: null
