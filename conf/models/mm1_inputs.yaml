# mm1 with each of its 19 input times as a control
mm1_inputs:
  _target_: simstudy.models.mm1_inputs.MM1Inputs
  arrival_rate: 0.9
  service_rate: 1.0
  customer: 10
  cost: null
