# Delay of the 10th customer of an M/M/1 queue
mm1:
  _target_: simstudy.models.mm1.MM1
  arrival_rate: 0.9
  service_rate: 1.0
  customer: 10
  cost: null
