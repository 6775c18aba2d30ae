# The mean wait of a bank's first 10 customers, in SimPy
bank:
  _target_: simstudy.FunctionModel
  function: mine.one_day
  params: {tellers: 2, customers: 10, arrival_rate: 1.6}
  # Each is called with the parameters that it names, so it follows a grid.
  truth: mine.mean_wait
  means: mine.control_means
  covariance: mine.control_covariance
