# Coefficients from a pilot sample (Ripley)
pilot:
  _target_: simstudy.estimators.pilot.Pilot
  rows: null  # half of n
