# The mean wait of a bank's first 10 customers, in SimPy
bank:
  _target_: simstudy.FunctionModel
  function: mine.one_day
  params: {tellers: 2, customers: 10, arrival_rate: 1.6}
  # These three belong to the params above: change them together.
  truth: 0.3619378159  # from the Markov chain of the number that an arrival finds
  means: [1.0, 0.625]
  covariance: [[0.1, 0], [0, 0.0390625]]
