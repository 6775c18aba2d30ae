# Each row corrected by the fit to all the others
splitting:
  _target_: simstudy.estimators.splitting.Splitting
