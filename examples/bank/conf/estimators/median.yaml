# The sample median
median:
  _target_: simstudy.FunctionEstimator
  function: mine.median
